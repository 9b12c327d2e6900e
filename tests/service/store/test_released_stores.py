"""A store of each released format opens whole.

To add the present format's:  python -m tests.service.store.test_released_stores
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.service.bench import Bench, assert_same_water, undisturbed
from tests.sites import HALVES, gauge, level, make_site
from warnsys.service.store import schema
from warnsys.service.store.database import STORE_NAME

STORES = Path(__file__).parent / "stores"
TABLES = gauge(), level("stop", "{ rain_10min_mm = 9 }", hold="10min", release="manual")
RAIN_MM = [4.0, 12.0, 1.0, 0.0]


def lay_store(site, number):
    """Put the store of a format in the site's folder, and return its alerts' ids."""
    site.settings.service.state_dir.mkdir()
    with closing(sqlite3.connect(site.settings.service.state_dir / STORE_NAME)) as store:
        store.executescript((STORES / f"format-{number}.sql").read_text(encoding="utf-8"))
        return {row[0] for row in store.execute("SELECT id FROM alerts")}


@pytest.mark.parametrize("number", range(1, len(schema.MIGRATIONS) + 1))
def test_readings_alerts_the_audit_and_a_standing_stop_are_kept(tmp_path, number):
    site = make_site(tmp_path, *TABLES)
    alert_ids = lay_store(site, number)

    with closing(Bench(site, at=len(RAIN_MM))) as bench:
        zone = bench.play([2.0], first=len(RAIN_MM) + 1)

        assert (zone["level"], zone["rain_24h_mm"], zone["unacknowledged"]) == ("stop", 19, False)
        assert zone["alert"] in alert_ids <= {alert["id"] for alert in bench.alerts}
        assert [entry["note"] for entry in bench.runtime.alerts.store.audit(9)] == ["線路を確認"]
        assert_same_water(bench, undisturbed(site, [*RAIN_MM, 2.0])[0])


@pytest.mark.parametrize(
    "tables",
    [
        TABLES,
        (gauge(), level("stop", "{ rain_10min_mm = 9 }", hold="10min")),
        (gauge(x=20071), level("halt", "{ rain_10min_mm = 90 }", hold="10min")),
        (*TABLES, HALVES),
    ],
    ids=["unchanged", "made automatic", "renamed and made automatic", "other zones"],
)
def test_a_stop_of_the_first_format_stands_until_it_is_released(tmp_path, tables):
    site = make_site(tmp_path, *tables)
    lay_store(site, 1)
    with closing(Bench(site, at=len(RAIN_MM))) as bench:
        zone = bench.play([0.0] * 12, first=len(RAIN_MM) + 1)
        assert (zone["rank"], zone["awaiting_release"]) == (1, True)
        assert {name for name, _ in bench.levels} == {"stop"}
        assert bench.faults == [] or tables is not TABLES
        bench.runtime.operators.release("Inspector", zone["zone"])
        assert bench.zone["level"] == "normal"


def test_a_store_of_the_first_format_is_backed_up_and_exported_as_it_is(tmp_path, cli):
    site = make_site(tmp_path, *TABLES)
    lay_store(site, 1)
    assert cli("backup", site.file, "--out", tmp_path / "copy.sqlite").status == 0
    for what, text in (("rain", "12.0"), ("audit", "線路を確認")):
        assert cli("export", site.file, "--what", what, "--out", tmp_path / "out.csv").status == 0
        assert text in (tmp_path / "out.csv").read_text(encoding="utf-8")
    for file in (tmp_path / "copy.sqlite", tmp_path / "state" / STORE_NAME):
        with closing(sqlite3.connect(file)) as store:
            assert store.execute("PRAGMA user_version").fetchone() == (1,)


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
