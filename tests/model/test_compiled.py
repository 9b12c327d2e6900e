import importlib
import sys

import warnsys
from warnsys import compiled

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
