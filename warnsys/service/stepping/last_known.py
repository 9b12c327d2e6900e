"""What people were last told, kept in a small file beside the store.

A store that is restored from a backup, or lost, cannot know what has happened since. The file
shows that there is such a hole, and brings back the levels and stops that stood.
"""

import json
import logging
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from warnsys.engine.composer import Alert
from warnsys.service.store.alerts import AlertStore, Stop, StopTable
from warnsys.service.store.database import Database
from warnsys.service.store.folder import hand_over, put_in_place
from warnsys.site.site import Site
from warnsys.times import format_time

log = logging.getLogger(__name__)

FILE_NAME = "last-known.json"


def write_last_known(database: Database, standing: Iterable[Alert]) -> None:
    """Write the file from what is committed. A failure is logged, and stops no warning."""
    known = {
        "id": database.meta.id,
        "revision": database.meta.revision,
        "last_sequence": AlertStore(database).last_sequence,
        "levels": [alert for alert in standing if alert["kind"] == "level"],
        "stops": StopTable(database).all(),
    }
    file = _file(database)
    partial = file.with_suffix(".partial")
    try:
        partial.unlink(missing_ok=True)  # it may be another user's
        partial.write_text(json.dumps(known), encoding="utf-8")
        hand_over(partial)
        put_in_place(partial, file)
    except OSError as error:
        log.warning("the last known levels cannot be noted", extra={"problem": str(error)})


def restore_last_known(database: Database, site: Site) -> bool:
    """Have a hole in the store announced. Return whether levels from the file were put into it.

    It must be called within a transaction.
    """
    known = _read(_file(database))
    is_newer = known is not None and (
        known["id"] != database.meta.id or known["revision"] > database.meta.revision
    )
    if is_newer or database.meta.is_backup:
        # Its next numbers may have been used, and receivers drop an id that they have seen.
        database.meta.id_suffix = f"-{secrets.token_hex(2)}"
        database.meta.is_backup = False
        database.meta.hole_from_s = min(database.meta.hole_from_s, database.meta.time_s)
        since = format_time(database.meta.time_s, site.settings.zone_info)
        database.meta.events = database.meta.events | {"restored": [since]}
    if known is None or not is_newer:
        return False
    AlertStore(database).put_back(known["levels"], known["last_sequence"])
    stops = StopTable(database)
    # A stop of the same store that the file no longer has was released, on the record that is lost.
    for stop in stops.all() if known["id"] == database.meta.id else ():
        stops.delete(stop)
    for stop in known["stops"]:
        stops.put(stop)
    database.meta.revision = known["revision"] + 1
    return bool(known["levels"])


def _file(database: Database) -> Path:
    return database.path.with_name(FILE_NAME)


def _read(file: Path) -> dict[str, Any] | None:
    try:
        known = json.loads(file.read_bytes())
        return {key: known[key] for key in ("id", "revision", "last_sequence", "levels")} | {
            "stops": [Stop(*row) for row in known["stops"]]
        }
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        log.warning("the last known levels cannot be read", extra={"problem": str(error)})
        return None
