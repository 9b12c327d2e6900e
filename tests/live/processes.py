"""The daemon as a process of its own."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

from tests.live.peers import PATIENCE_S, wait_until

WARNSYS = (sys.executable, "-m", "warnsys")


class Process:
    """Leaving the block sends SIGTERM, and expects a clean end with no traceback."""

    def __init__(self, *arguments, program=WARNSYS, **environment):
        self._command = [*program, *map(str, arguments)]
        self._environment = os.environ | environment
        self.lines = []

    def __enter__(self):
        self.popen = subprocess.Popen(
            self._command,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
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
        self.popen.send_signal(signal.SIGHUP)

    def logged(self, words, count=1):
        """Wait for the log entry that holds these words for the `count`th time."""

        def find():
            ended = not self._reader.is_alive()
            found = [line for line in list(self.lines) if words in line][count - 1 :]
            assert found or not ended, f"it has ended without logging {words}"
            return found

        return json.loads(wait_until(find, f"{words} in the log")[0])

    def _read(self):
        with self.popen.stdout as output:
            for line in output:
                self.lines.append(line)


def stored(state_dir, sql):
    with closing(sqlite3.connect(f"file:{state_dir}/warnsys.sqlite?mode=ro", uri=True)) as store:
        return store.execute(sql).fetchall()
