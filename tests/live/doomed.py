"""Runs a site's daemon over and over, on a clock that it reads from a file.

For each line "POINT N" on standard input it forks one, and prints its process id and then its exit
status. The daemon sends itself SIGKILL when it comes to that point for the Nth time.
"""

import os
import signal
import sqlite3
import sys
from pathlib import Path

from paho.mqtt.client import Client

from warnsys.engine.core import Engine, precompile
from warnsys.service.clock import Clock
from warnsys.service.lifecycle import Service
from warnsys.service.logs import start_logging
from warnsys.site.loading import load_site


class FileClock(Clock):
    def __init__(self, file):
        self._file = file

    def now_s(self):
        return float(self._file.read_text())


def doom(point, count):
    """A point is the beginning of an SQL statement, or "ack" or "publish"."""

    def arrive(where):
        nonlocal count
        if where.startswith(point) and (count := count - 1) <= 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.set_trace_callback(arrive)
        return connection

    def watched(real):
        return lambda *arguments, **options: arrive(real.__name__) or real(*arguments, **options)

    sqlite3.connect = connect
    Client.ack, Client.publish = watched(Client.ack), watched(Client.publish)


def main(site_file, clock_file):
    site = load_site(site_file)
    precompile(Engine(site))
    start_logging()
    while line := sys.stdin.readline():
        if not (child := os.fork()):
            point, _, count = line.rpartition(" ")
            doom(point, int(count))
            service = Service(site, FileClock(clock_file))
            service.handle_signals()
            service.run()
            return
        print(child, flush=True)
        # It is not reaped before the next line, so that its id stays safe to send signals to.
        print(os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT).si_status, flush=True)
        sys.stdin.readline()
        os.waitpid(child, 0)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
