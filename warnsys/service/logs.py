"""Structured logs: one JSON object a line, on standard error."""

import json
import logging

from warnsys.times import format_time

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class JsonFormatter(logging.Formatter):
    """Formats records for a program to read, with their `extra` facts as keys."""

    def format(self, record: logging.LogRecord) -> str:
        """Return one line of JSON, without the facts that are None."""
        entry = {
            "time": format_time(record.created),
            "severity": record.levelname.lower(),
            "event": record.getMessage(),
        }
        entry |= {k: v for k, v in vars(record).items() if k not in _BUILT_IN and v is not None}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, ensure_ascii=False, default=str)


def start_logging(level: int = logging.INFO) -> None:
    """Send the log to standard error: ours from `level` up, and the libraries' warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("warnsys").setLevel(level)
    # A tick that is skipped because the last is still at work is as designed.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
