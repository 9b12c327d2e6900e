"""A store of each released format opens whole.

To add the present format's:  python -m tests.service.test_released_stores
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.service.bench import Bench, assert_same_water, undisturbed
from tests.sites import gauge, level, make_site
from warnsys.service.store import schema
from warnsys.service.store.database import STORE_NAME

STORES = Path(__file__).parent / "stores"
TABLES = gauge(), level("stop", "{ rain_10min_mm = 9 }", hold="10min", release="manual")
RAIN_MM = [4.0, 12.0, 1.0, 0.0]


@pytest.mark.parametrize("number", range(1, len(schema.MIGRATIONS) + 1))
def test_readings_alerts_the_audit_and_a_standing_stop_are_kept(tmp_path, number):
    site = make_site(tmp_path, *TABLES)
    site.settings.service.state_dir.mkdir()
    with closing(sqlite3.connect(site.settings.service.state_dir / STORE_NAME)) as store:
        store.executescript((STORES / f"format-{number}.sql").read_text(encoding="utf-8"))
        alert_ids = {row[0] for row in store.execute("SELECT id FROM alerts")}

    with closing(Bench(site, at=len(RAIN_MM))) as bench:
        zone = bench.play([2.0], first=len(RAIN_MM) + 1)

        assert (zone["level"], zone["rain_24h_mm"], zone["unacknowledged"]) == ("stop", 19, False)
        assert zone["alert"] in alert_ids <= {alert["id"] for alert in bench.alerts}
        assert [entry["note"] for entry in bench.runtime.alerts.store.audit(9)] == ["線路を確認"]
        assert_same_water(bench, undisturbed(site, [*RAIN_MM, 2.0])[0])


def write_present_format():
    number = len(schema.MIGRATIONS)
    with tempfile.TemporaryDirectory() as folder:
        with closing(Bench(make_site(Path(folder), *TABLES))) as bench:
            bench.runtime.operators.acknowledge(
                "Dispatcher", bench.play(RAIN_MM)["alert"], "線路を確認"
            )
        with closing(sqlite3.connect(bench.database.path)) as store:
            lines = list(store.iterdump())
    lines += [f"PRAGMA application_id={schema.APPLICATION_ID};", f"PRAGMA user_version={number};"]
    with (STORES / f"format-{number}.sql").open("x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_present_format()
