"""The daemon as a process of its own."""

import json
import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

from tests.live.peers import PATIENCE_S, wait_until
from warnsys.cli import main

WARNSYS = (sys.executable, "-m", "warnsys")


class Process:
    """Leaving the block sends SIGTERM, and expects a clean end with no traceback."""

    def __init__(self, *arguments, **environment):
        self._arguments = list(map(str, arguments))
        self._environment = os.environ | environment
        self.lines = []

    def __enter__(self):
        self.popen = self._start()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure and self.popen.poll() is None:
                self.popen.terminate()
                assert self.wait() == 0, self.output
        finally:
            self.kill()
        if failure:
            print(self.output)
        assert failure or "Traceback" not in self.output, self.output

    @property
    def output(self):
        return "".join(self.lines)

    def wait(self):
        status = self.popen.wait(2 * PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return status

    def kill(self):
        self.popen.kill()
        self.wait()

    def reload(self):
        os.kill(self.popen.pid, signal.SIGHUP)

    def logged(self, words, count=1):
        """Wait for the log entry that holds these words for the `count`th time."""

        def find():
            ended = not self._reader.is_alive()
            found = [line for line in list(self.lines) if words in line][count - 1 :]
            assert found or not ended, f"it has ended without logging {words}"
            return found

        return json.loads(wait_until(find, f"{words} in the log")[0])

    def _start(self):
        return subprocess.Popen(
            [*WARNSYS, *self._arguments],
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def _read(self):
        with self.popen.stdout as output:
            for line in output:
                self.lines.append(line)


class Forked(Process):
    """Forked from a process that has loaded the program, which saves seconds at each start.

    It leaves out the start and the end of Python itself, so some tests must use a `Process`.
    """

    def _start(self):
        return _Fork(self._arguments, self._environment)


class _Fork:
    """As much of a `Popen` as the tests use."""

    def __init__(self, arguments, environment):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__, "tests.live.preload"])
        reader, writer = context.Pipe(duplex=False)
        with reader, writer:
            child = context.Process(target=_run, args=(arguments, environment, writer))
            child.start()
            self.stdout = os.fdopen(os.dup(reader.fileno()), encoding="utf-8")
        self._child, self.pid = child, child.pid
        self.terminate, self.kill = child.terminate, child.kill

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout_s):
        self._child.join(timeout_s)
        assert self._child.exitcode is not None, "it has not ended"
        return self._child.exitcode


def _run(arguments, environment, output):
    os.environ.clear()
    os.environ.update(environment)
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    main(arguments)


def stored(state_dir, sql):
    with closing(sqlite3.connect(f"file:{state_dir}/warnsys.sqlite?mode=ro", uri=True)) as store:
        return store.execute(sql).fetchall()
