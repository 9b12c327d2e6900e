"""A pytest plugin that finds a few tests which between them run all the SQL of tests/service.

python -m pytest -p tests.sql_statements --sql-tests=FILE; make test-old-sqlite TESTS=@FILE
"""

import sqlite3
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import pytest

# These are about what SQLite itself does with locks, damage and old files, so all are listed.
ALWAYS = "tests/service/store/"

running = set()
statements_of = defaultdict(set)
seconds_of = Counter()


class Traced(sqlite3.Connection):
    def execute(self, sql, *values):
        running.add(sql)
        return super().execute(sql, *values)

    def executemany(self, sql, rows):
        running.add(sql)
        return super().executemany(sql, rows)

    def executescript(self, sql):
        running.add(sql)
        return super().executescript(sql)


def pytest_addoption(parser):
    parser.addoption("--sql-tests", type=Path, required=True, help="the file that lists them")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with pytest.MonkeyPatch.context() as patch:
        if item.nodeid.startswith("tests/service/"):
            patch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Traced))
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """The report carries them from a worker to the main process."""
    report = yield
    report.statements = [running.pop() for _ in range(len(running))]
    return report


def pytest_runtest_logreport(report):
    if report.nodeid.startswith("tests/service/"):
        statements_of[report.nodeid].update(getattr(report, "statements", ()))
        seconds_of[report.nodeid] += report.duration


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "workerinput"):
        return
    left = set().union(*statements_of.values())
    count, chosen = len(left), [test for test in statements_of if test.startswith(ALWAYS)]
    while left := left.difference(*(statements_of[test] for test in chosen)):
        chosen.append(
            max(statements_of, key=lambda t: len(statements_of[t] & left) / seconds_of[t])
        )
    config.option.sql_tests.write_text("".join(f"{test}\n" for test in sorted(chosen)))
    terminalreporter.line(
        f"{len(chosen)} of the service's tests run all its {count} SQL statements"
    )
