"""Log lines for people, or as JSON. Text from a device or a client can never forge a line."""

import json
import logging
import queue
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener

from opcua_bridge.model.text import printable

BACKLOG = 10_000
"""Lines that wait for a slow reader of stderr. Further ones are dropped, and counted."""


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{_time(record)[:-6]}Z {record.levelname:<7} {printable(record.getMessage())}"
        if record.exc_info:
            trace = self.formatException(record.exc_info).split("\n")
            line += "".join(f"\n    {printable(part)}" for part in trace)
        return line


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Backlog(QueueHandler):
    dropped = 0

    def enqueue(self, record: logging.LogRecord) -> None:
        try:
            if self.dropped:
                notice = {"msg": f"{self.dropped} log lines were dropped", "levelname": "WARNING"}
                self.queue.put_nowait(self.prepare(logging.makeLogRecord(notice)))
                self.dropped = 0
            self.queue.put_nowait(record)
        except queue.Full:
            self.dropped += 1


@contextmanager
def logging_to_stderr(level: str, as_json: bool) -> Iterator[None]:
    """A thread writes the lines: a full pipe must not stop the polling."""
    handler = _Backlog(queue.Queue(BACKLOG))
    handler.setFormatter(JsonFormatter() if as_json else TextFormatter())
    listener = QueueListener(handler.queue, logging.StreamHandler(sys.stderr))
    root = logging.getLogger()
    root.addHandler(handler)
    root.setLevel(max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()]))
    for name in ("opcua_bridge", "euromap"):
        logging.getLogger(name).setLevel(level.upper())
    logging.captureWarnings(True)
    listener.start()
    try:
        yield
    finally:
        root.removeHandler(handler)
        with suppress(queue.Full):
            listener.stop()
