"""report.html."""

import html
import json
from pathlib import Path
from typing import Any

from warnsys.replay.run import Run
from warnsys.replay.timeline import Timeline


def write_report(
    path: Path, run: Run, timeline: Timeline, summary: dict[str, Any], alerts_file: Path
) -> None:
    text = html.escape(json.dumps(summary, indent=2, ensure_ascii=False))
    path.write_text(f'<!doctype html><meta charset="utf-8"><pre>{text}</pre>', encoding="utf-8")
