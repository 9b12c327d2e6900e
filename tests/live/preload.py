"""Importing this loads the daemon's modules and kernels, for each `Forked` process to inherit."""

import gc
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.live.sites import write_site
from warnsys.engine.core import Engine, precompile
from warnsys.site.loading import load_site

for module in ("warnsys.service.lifecycle", "warnsys.service.drill", "warnsys.web.server"):
    import_module(module)
with TemporaryDirectory() as folder:
    precompile(Engine(load_site(write_site(Path(folder)))))
gc.freeze()
