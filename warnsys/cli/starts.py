"""`--start`: a kind of soil by name, the daemon's state, or the place of a saved one."""

import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from warnsys.engine.core import Engine
from warnsys.errors import InputError, suggest
from warnsys.replay.saved_state import STATE_NAME, read_state
from warnsys.scenarios.starts import STARTS, SavedStart, Start, saved_start
from warnsys.site.loading import daemon_site
from warnsys.site.site import Site
from warnsys.times import HOUR_S
from warnsys.warning_text import duration, warning

LIVE = "live"


def read_starts(texts: Sequence[str], site: Site) -> list[Start]:
    """Read an option that is repeated or holds a list. Each saved start gets a name of its own."""
    items = ([text] if Path(text).exists() else text.split(",") for text in texts)
    texts = [item.strip() for some in items for item in some]
    starts: list[Start] = []
    for text in dict.fromkeys(t.lower() if t.lower() in (*STARTS, LIVE) else t for t in texts):
        if text in STARTS:
            starts.append(text)
            continue
        path = site.settings.service.state_dir if text == LIVE else Path(text)
        if not (text == LIVE or (text and path.exists())):
            remedy = f"Use {', '.join(STARTS)}, {LIVE}, or the folder of a replay or of a daemon"
            remedy = suggest(text, [*STARTS, LIVE]) or remedy
            raise InputError(None, f'"{text}" is not known', remedy, "--start")
        own = path.resolve().parent if path.name == STATE_NAME else path.resolve()
        name = LIVE if text == LIVE else re.sub(r"[^\w-]+", "-", own.stem)[:40]
        while name.lower() in (*STARTS, *(str(start).lower() for start in starts)):
            name += "-saved"
        starts.append(_read_saved(name, path, site))
    return starts


def _read_saved(name: str, path: Path, site: Site) -> SavedStart:
    from warnsys.service.stepping.latest import latest_state
    from warnsys.service.store.database import STORE_NAME

    if path.is_dir() and (path / STATE_NAME).is_file():
        path /= STATE_NAME
    if path.suffix.lower() == ".npz":
        start = saved_start(name, site, site, read_state(path, Engine(site)))
        return replace(start, files=[path])
    store = path if path.is_file() else path / STORE_NAME
    if not store.is_file():
        cause = f"it has no {STATE_NAME} of a replay, and no store of a daemon"
        raise InputError(path, cause, "Run `warnsys replay` or `warnsys run` first")
    computed = daemon_site(site)
    state = latest_state(store, Engine(computed))
    start = saved_start(name, site, computed, state)
    if (age_s := time.time() - state.time_s) > HOUR_S + site.settings.step:
        age = duration(age_s // HOUR_S * HOUR_S)
        start.warnings.append(warning("start_old", name=name, age=age))
    return start
