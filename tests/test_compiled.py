import importlib
import pkgutil
import shutil
import sys

import numba
import pytest

import warnsys
from warnsys import compiled
from warnsys.model import kernels

CALLER = """
from warnsys.compiled import kernel
from warnsys.middle import (
    VALUE,
)

@kernel
def value():
    return VALUE
"""


def test_a_kernel_is_cached_until_a_file_that_it_draws_on_changes(tmp_path, monkeypatch):
    package = tmp_path / "warnsys"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "middle.py").write_text("from warnsys import far\nVALUE = far.VALUE\n")
    monkeypatch.setattr(warnsys, "__path__", [str(package)])
    monkeypatch.setattr(compiled, "__file__", str(package / "compiled.py"))

    def value_and_cache_hits_at_a_fresh_start(value):
        (package / "far.py").write_text(f"VALUE = {value}\n")
        kernel = importlib.import_module("warnsys.caller").value
        result = kernel(), len(kernel.stats.cache_hits)
        for name in ("caller", "middle", "far"):
            del sys.modules[f"warnsys.{name}"]
            delattr(warnsys, name)
        compiled._read.cache_clear()
        compiled.source_digest.cache_clear()
        return result

    compiled._read.cache_clear()
    results = [value_and_cache_hits_at_a_fresh_start(value) for value in (1, 1, 22)]

    assert results == [(1, 0), (1, 1), (22, 0)]


def test_the_digest_of_the_step_covers_every_file_of_the_kernels(monkeypatch):
    read, seen = compiled._read, set()
    monkeypatch.setattr(compiled, "_read", lambda module: seen.add(module) or read(module))
    compiled.source_digest.__wrapped__("warnsys.model.kernels.scheduler")

    modules = pkgutil.walk_packages(kernels.__path__, "warnsys.model.kernels.")
    assert {module.name for module in modules if not module.ispkg} <= seen
    assert {"warnsys.model.parameters", "warnsys.terrain.routing"} <= seen


def flip_the_middle(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def put_a_folder_there(file):
    """Not even root can read or replace it."""
    file.unlink()
    file.mkdir()


DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-40]),
    "garbage": lambda file: file.write_bytes(b"garbage" * 99),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "one bit": flip_the_middle,
    "unreadable": put_a_folder_there,
}


def double(value):
    return 2 * value


def result_and_cache_hits(value=21):
    kernel = compiled.kernel(double)
    return kernel(value), len(kernel.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    assert result_and_cache_hits() == (42, 0)
    return tmp_path / "cache"


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_compiled_afresh(cache, suffix, damage):
    (file,) = cache.rglob(f"*.{suffix}")
    DAMAGE[damage](file)

    result, hits = result_and_cache_hits()

    assert result == 42 and (hits == 0 or (suffix, damage) == ("nbi", "one bit"))
    assert result_and_cache_hits() == (42, int(damage != "unreadable"))


def test_the_code_of_another_signature_is_never_run(cache):
    result_and_cache_hits(0.25)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert result_and_cache_hits(0.25) == (0.5, 0)


@pytest.mark.parametrize("writable", [True, False])
def test_compiling_is_told_once_on_standard_error(cache, monkeypatch, capsys, writable):
    monkeypatch.setattr(compiled._notice, "given", False)
    monkeypatch.setattr(compiled.log, "propagate", False)
    monkeypatch.setattr(double, "__module__", "warnsys.errors")
    if not writable:
        monkeypatch.setattr(compiled._ForgivingCache, "__init__", lambda *_: cache.mkdir())

    assert [result_and_cache_hits(value)[0] for value in (0.5, 2j)] == [1, 4j]

    out, err = capsys.readouterr()
    assert (out, err.count("Compiling"), "NUMBA_CACHE_DIR" in err) == ("", 1, not writable)


def test_a_cache_that_can_no_longer_be_written_stops_nothing(cache):
    kernel = compiled.kernel(double)
    shutil.rmtree(cache)
    cache.touch()
    assert kernel(21) == 42
