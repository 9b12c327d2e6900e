import gc
import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

os.environ["WARNSYS_CACHE_DIR"] = "off"
# This is no URL, so a test that lacks the `mirror` fixture cannot reach a real service.
os.environ["WARNSYS_MIRROR"] = "none"
# Its idle threads spin, on the cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)

# Real records may not be shipped, so their tests are an extra. Made-up data cover the same.
SHARED = Path(os.environ.get("WARNSYS_SHARED") or Path(__file__).resolve().parents[2] / "shared")
LONG_LOOPS = "random_histories|a_year_ahead|31536000"  # the last is a year in seconds
NO_REAL_RECORDS = "an extra, on real records that are not shipped"


@pytest.fixture(scope="session")
def shared():
    """The folder that holds real records in `data/`. Without it the test is skipped."""
    if not (SHARED / "data").is_dir():
        pytest.skip(NO_REAL_RECORDS)
    return SHARED.resolve()


@pytest.fixture(scope="session")
def hillside(tmp_path_factory):
    """A made-up site.toml, with its dem.tif and depth.tif and a storm in rain.csv."""
    from tests.synthetic.hillside import write_hillside

    return write_hillside(tmp_path_factory.mktemp("hillside"))


@pytest.fixture
def mirror(monkeypatch):
    """A loopback server, without routes yet, that takes every request for open data."""
    from tests.sources.server import serving

    with serving() as server:
        monkeypatch.setenv("WARNSYS_MIRROR", server.url)
        yield server


@pytest.fixture(params=["made-up", "la-arenosa"])
def storm_folder(request):
    """The folder of `hillside`, and then a real one with the same files."""
    if request.param == "made-up":
        return request.getfixturevalue("hillside")
    return request.getfixturevalue("shared") / "data" / request.param


@pytest.fixture(scope="session")
def check_cap():
    """Checks a parsed document by CAP's rules, and by its schema too where that is at hand."""
    from lxml import etree

    from tests.cap_rules import assert_valid_cap

    file = SHARED / "data/cap/CAP-v1.2.xsd"
    schema = etree.XMLSchema(file=file) if file.exists() else None

    def check(root):
        assert_valid_cap(root)
        if schema is not None:
            schema.assertValid(root)

    return check


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Start the longest test first, and keep coverage's slow tracer out of the longest loops."""
    items.sort(key=lambda item: "random_histories" not in item.name)
    for item in items:
        if item.get_closest_marker("hypothesis") or re.search(LONG_LOOPS, item.name):
            item.add_marker(pytest.mark.no_cover)


def pytest_collection_finish():
    """The libraries stay to the end, so the garbage collector need not search them each time."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped((yield))


def fail_if_skipped(report):
    """CI installs all that a test can need but the real records, so any other skip fails there."""
    strict = os.environ.get("WARNSYS_NO_SKIPS")
    if strict and report.skipped and NO_REAL_RECORDS not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped, though nothing may be skipped here: {report.longrepr}"
    return report


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, and gives its `status`, `out` and `err`."""
    from warnsys.cli import main

    # `run` would take over the log of every later test.
    monkeypatch.setattr("warnsys.service.logs.start_logging", lambda *level: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return run
