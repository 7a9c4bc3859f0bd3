"""Logs on standard error, one line an entry: JSON for machines, plain text for a terminal."""

import json
import logging
import sys

from linkdrift.model.text import printable
from linkdrift.model.times import SECOND, format_time

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class _Json(logging.Formatter):
    def fields(self, entry: logging.LogRecord) -> dict[str, object]:
        fields: dict[str, object] = {
            "time": format_time(round(entry.created * SECOND)),
            "level": entry.levelname.lower(),
            "logger": entry.name,
            "message": entry.getMessage(),
        }
        fields |= {key: value for key, value in vars(entry).items() if key not in _STANDARD_FIELDS}
        if entry.exc_info:
            fields["traceback"] = self.formatException(entry.exc_info)
        return fields

    def format(self, entry: logging.LogRecord) -> str:
        return json.dumps(self.fields(entry), default=str)


class _Text(_Json):
    def format(self, entry: logging.LogRecord) -> str:
        fields = self.fields(entry)
        del fields["logger"]
        traceback = str(fields.pop("traceback", ""))
        words = [f"{fields.pop('time')} {fields.pop('level'):<7} {fields.pop('message')}"]
        words += [f"{key}={value!r}" for key, value in fields.items()]
        return "\n".join(map(printable, [" ".join(words), *traceback.splitlines()]))


def configure_logs(log_format: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    as_text = log_format == "text" or (log_format == "auto" and sys.stderr.isatty())
    handler.setFormatter(_Text() if as_text else _Json())
    # Libraries stay at warnings: httpx would log each receiver's address, which may hold a secret.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("linkdrift").setLevel(level.upper())
    logging.captureWarnings(True)
