"""A format of rain table is one entry in the registry."""

from datetime import UTC

from warnsys.rain.files import formats, read_rain
from warnsys.rain.record import Reader
from warnsys.tables import Table
from warnsys.times import JAPAN_TIME, parse_time_s


def read_ours(file):
    rows = [line.split("|") for line in file.text.splitlines()[1:]]
    columns = {"time": [row[0] for row in rows], "rain (0.1 mm)": [row[1] for row in rows]}
    table = Table(file.path, columns, list(range(2, len(rows) + 2)))
    return formats.RainFile(table, JAPAN_TIME, missing=("-9",))


def test_a_new_entry_gives_its_data_quality_and_units_and_takes_no_other_file(
    tmp_path, monkeypatch
):
    ours = Reader("ours", lambda file: file.text.startswith("OURS"), read_ours)
    monkeypatch.setattr(formats, "READERS", (ours, *formats.READERS))
    path = tmp_path / "rain.txt"
    path.write_text("OURS\n2026-07-01 10:00|20\n2026-07-01 11:00|-9\n2026-07-01 12:00|5)\n")
    record = read_rain(path, timezone=UTC)
    series = record.series["rain"]
    assert record.format == "ours"
    assert [str(mm) for mm in series.mm] == ["2.0", "nan", "0.5"]
    assert series.flags == {"nearly_complete": 1}
    assert record.end_s == parse_time_s("2026-07-01T03:00Z")

    path.write_text("time,rain\n2026-07-01 10:00,2\n2026-07-01 11:00,1\n")
    assert read_rain(path, timezone=UTC).format == "table"
