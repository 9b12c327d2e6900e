"""Each fuzzing target runs for a moment, and the driver finds a fault that is planted."""

from importlib import import_module
from types import SimpleNamespace

import pytest

from tests.fuzz.driver import TARGETS, fuzz


@pytest.mark.parametrize("name", TARGETS)
def test_a_moment_of_fuzzing(name, tmp_path):
    outcomes, findings = fuzz(import_module(TARGETS[name]), range(80), tmp_path)
    assert not findings
    assert outcomes["read"] and outcomes["refused"]


def test_a_crash_is_a_finding_and_a_refusal_is_none(tmp_path):
    target = SimpleNamespace(
        SAMPLES=[b"1"], PIECES=[b"0"], REFUSALS=ValueError, read=lambda data, *_: 1 / int(data)
    )
    outcomes, findings = fuzz(target, range(50), tmp_path)
    ((place, case),) = findings.items()
    assert place.startswith("ZeroDivisionError") and outcomes["refused"]
    assert int((tmp_path / f"finding-{case}").read_bytes()) == 0
