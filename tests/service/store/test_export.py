import csv
import json
import shutil

import pandas as pd
import pytest

from tests.service.bench import assert_same_water, undisturbed
from tests.sites import START_S, gauge, level, storm, write_site
from warnsys.service.ingest.intake import Message
from warnsys.service.ingest.listening import Interpreter
from warnsys.service.store.database import STORE_NAME


def test_an_export_replays_to_the_daemons_own_result(start, cli, tmp_path):
    bench, total = start(gauge("a", 20000, kind="counter"), gauge("b", 20140)), 0
    bench.send(0, total)
    for step, mm in enumerate(storm(1, dry_steps=6), 1):
        bench.tick(step)
        bench.send(step, total := total + mm)
        if step not in (9, 10):
            bench.send(step, mm / 2, "b")
    zone, site = bench.tick(), bench.runtime.site.file

    assert cli("export", site, "--out", tmp_path / "rain.csv").status == 0
    assert (
        cli("replay", site, "--rain", tmp_path / "rain.csv", "--out", tmp_path / "out").status == 0
    )

    assert pd.read_csv(tmp_path / "rain.csv")["b"].isna().sum() == 2
    last = pd.read_csv(tmp_path / "out/zones.csv").iloc[-1]
    for key in ("time", "level", "data", "fs_min", "unstable_area_m2", "rain_24h_mm"):
        assert last[key] == zone[key]


def test_readings_and_the_audit_log_are_exported_as_text(start, cli, tmp_path):
    bench = start(gauge(), level("stop", "{ rain_1h_mm = 20 }"))
    bench.play([1.0, 70.0])
    bench.runtime.operators.acknowledge("=cmd()", "all", "@note")
    site, out = bench.runtime.site.file, tmp_path / "out.csv"

    cli("export", site, "--out", out, "--what", "readings", "--from", "2026-07-01T00:15")
    assert pd.read_csv(out)[["value", "flag"]].to_numpy().tolist() == [[70, "spike"]]
    cli("export", site, "--out", out, "--what", "audit")
    assert pd.read_csv(out)[["operator", "note"]].to_numpy().tolist() == [["'=cmd()", "'@note"]]


def test_a_backup_of_a_running_daemon_can_be_restored(start, cli, tmp_path):
    amounts, bench = storm(2, dry_steps=0), start(gauge())
    bench.play(amounts[:20])
    site, alerts = bench.runtime.site, bench.alerts
    assert cli("backup", site.file, "--out", tmp_path / "copy.sqlite").status == 0
    bench.close()
    shutil.rmtree(tmp_path / "state")
    (tmp_path / "state").mkdir()
    shutil.copy(tmp_path / "copy.sqlite", tmp_path / "state" / STORE_NAME)

    bench.restart()

    (notice,) = (alert for alert in bench.alerts if alert not in alerts)
    assert notice["fault"] == "restored" and len(bench.alerts) == len(alerts) + 1
    bench.play(amounts[20:], first=21)
    assert_same_water(bench, undisturbed(site, amounts)[0])


@pytest.mark.parametrize("command", ["backup", "export"])
def test_neither_makes_a_store_nor_overwrites_one(start, cli, tmp_path, command):
    site = write_site(tmp_path, gauge())
    assert "holds no store" in cli(command, site, "--out", tmp_path / "x").err
    assert not (tmp_path / "state").exists()
    start(gauge()).play([1.0])
    assert cli(command, site, "--out", tmp_path / "state" / STORE_NAME).status == 2


def test_listen_tells_how_each_message_is_read_and_never_quotes_it(start):
    explain = Interpreter(start(gauge(kind="counter", unit="in")).runtime.site.settings).explain

    def told(at_s, **fields):
        payload = json.dumps({"key": "s3cret", "time": START_S + at_s} | fields).encode()
        text = "\n".join(explain(Message("rain/a", payload, START_S + 600)))
        assert "s3cret" not in text
        return text

    assert "counter 1 in at 2026-07-01T00:00:00+00:00; no rain taken (baseline)" in told(0, rain=1)
    assert "12.7 mm in 10min (ok)" in told(600, rain=1.5)
    assert "in the future" in told(9 * 3600, rain=2)
    assert 'NOT READ: the payload has no "rain"' in told(600)


def test_a_restored_backup_gives_out_no_id_twice(start, cli, tmp_path):
    bench, copy = start(gauge()), tmp_path / "copy.sqlite"
    assert cli("backup", bench.runtime.site.file, "--out", copy).status == 0
    sent, session = [bench.runtime.reminders.send_heartbeat()], bench.runtime.alerts.id
    for _ in range(2):
        bench.close()
        shutil.rmtree(tmp_path / "state")
        (tmp_path / "state").mkdir()
        shutil.copy(copy, tmp_path / "state" / STORE_NAME)
        bench.restart()
        sent.append(bench.runtime.reminders.send_heartbeat())
    # Each restore is announced under the number that the first heartbeat had.
    assert [alert["sequence"] for alert in sent] == [1, 2, 2]
    assert len({alert["id"] for alert in [*sent, *bench.alerts]}) == 4
    assert bench.runtime.alerts.id == session  # so that the broker still has its queue


@pytest.mark.parametrize("note", ["seen\r=1+1", "seen\n=1+1", "seen\r\n=1+1", 'a"\r=1+1,\r'])
def test_no_line_end_in_a_note_splits_its_row(start, cli, tmp_path, note):
    bench, out = start(gauge(), level("stop", "{ rain_1h_mm = 20 }")), tmp_path / "out.csv"
    bench.play([25.0])
    bench.runtime.operators.acknowledge("Dispatcher", "all", note)

    cli("export", bench.runtime.site.file, "--out", out, "--what", "audit")

    with out.open(newline="") as file:
        assert [row["note"].strip() for row in csv.DictReader(file)] == [note.strip()]
