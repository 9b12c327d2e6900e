"""The time to read ten years of hourly rain: python tests/benchmarks/bench_rain_files.py"""

import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from warnsys.rain.files import read_rain

HOURS = 87_660
ZONE = ZoneInfo("Europe/Berlin")
LAYOUTS = {
    "one time column": ("time,rain_mm", "%Y-%m-%d %H:%M,"),
    "date and hour columns": ("date;hour;rain_mm", "%d.%m.%Y;%H;"),
}


def main():
    start = datetime(2016, 1, 1, tzinfo=UTC)
    times = [(start + timedelta(hours=hour)).astimezone(ZONE) for hour in range(HOURS)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rain.csv"
        for name, (header, stamp) in LAYOUTS.items():
            rows = [f"{moment:{stamp}}{row % 40 / 2}" for row, moment in enumerate(times)]
            path.write_text("\n".join([header, *rows]))
            began_s = time.process_time()
            record = read_rain(path, timezone=ZONE)
            took_s = time.process_time() - began_s
            print(f"{name}: {record.series['rain_mm'].mm.size:,} rows in {took_s:.2f} s of CPU")


if __name__ == "__main__":
    main()
