"""The daemon's newest saved state, read beside it for an offline run to go on from."""

import sqlite3
from contextlib import closing
from pathlib import Path

from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.errors import InputError
from warnsys.service.stepping.recovery import fingerprints
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.service.store.database import Database, storage_error


def latest_state(store: Path, engine: Engine) -> State:
    """Return the newest sound checkpoint of a store or a backup. It must be of this very site."""
    with closing(Database.for_reading(store.parent, store.name)) as database:
        try:
            known, checkpoints = database.meta.fingerprints, Checkpoints(database, engine)
            edited = [what for what, now in fingerprints(engine).items() if known.get(what) != now]
            if known and edited:
                cause = f"its state is that of a site with other {', '.join(edited)}"
                raise InputError(store, cause, "Give the site file that the daemon runs")
            states = (checkpoints.load(time_s) for time_s in reversed(checkpoints.times_s()))
            state = next((state for state in states if state is not None), None)
        except sqlite3.Error as error:
            raise storage_error(store, "read", error) from None
    if state is None:
        raise InputError(store, "it has no sound state yet", "Let the daemon run for a step")
    return state
