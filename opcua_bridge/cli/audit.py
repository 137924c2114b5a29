"""`opcua-bridge audit`."""

import argparse
import asyncio
import csv
import json
import re
import sys
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.administering import open_audit, print_table
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.model import AuditEntry
from opcua_bridge.model.text import printable
from opcua_bridge.store import schema
from opcua_bridge.store.audit import COLUMNS

_PAGE = 1000
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?", re.ASCII)


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    when = "such as 2026-03-01T06:00 (UTC unless it has an offset), or 30m, 12h, 7d ago"
    parser.add_argument("--device", metavar="NAME")
    parser.add_argument("--user", metavar="NAME")
    parser.add_argument("--action", help="only this action, as the ACTION column names it")
    parser.add_argument("--refused", action="store_true", help="only what did not end Good")
    parser.add_argument("--since", type=parse_time, metavar="TIME", help=when)
    parser.add_argument("--until", type=parse_time, metavar="TIME")
    parser.add_argument(
        "--limit", type=int, metavar="N", help="0 is all (default: 50 in a table, else all)"
    )
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")


def run(arguments: argparse.Namespace) -> int:
    state = read_config(arguments).state
    if not (state / schema.FILE_NAME).exists():
        raise UsageError(f"there is no audit trail in {state}: the bridge has not run yet")
    if arguments.limit is None:
        arguments.limit = 50 if arguments.format == "table" else 0
    if arguments.limit < 0:
        raise UsageError("--limit is 0 or more")
    asyncio.run(_print(state, arguments))
    return 0


def parse_time(text: str) -> float:
    if match := re.fullmatch(r"(\d{1,9})([smhd])", text):
        return time.time() - int(match[1]) * _UNIT_SECONDS[match[2]]
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2026-03-01T06:00 or 12h") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


async def _pages(state: Path, arguments: argparse.Namespace) -> AsyncIterator[list[AuditEntry]]:
    names = ("device", "user", "action", "refused", "since", "until")
    filters = {name: getattr(arguments, name) for name in names}
    left, before = arguments.limit or sys.maxsize, None
    async with open_audit(state) as audit:
        while page := await audit.entries(**filters, before=before, limit=min(left, _PAGE)):
            yield page
            left, before = left - len(page), page[-1].id


async def _print(state: Path, arguments: argparse.Namespace) -> None:
    writer = csv.writer(sys.stdout)
    if arguments.format == "csv":
        writer.writerow(COLUMNS)
    rows = []
    async for page in _pages(state, arguments):
        rows = [_row(entry) for entry in page]
        if arguments.format == "csv":
            writer.writerows(map(inert, row) for row in rows)
        elif arguments.format == "json":
            for entry, row in zip(page, rows, strict=True):
                print(json.dumps({"id": entry.id} | dict(zip(COLUMNS, row, strict=True))))
        else:
            print_table([column.upper() for column in COLUMNS], rows)
    if not rows:
        print("No entries.", file=sys.stderr)


def _row(entry: AuditEntry) -> list[str]:
    moment = datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="milliseconds")
    return [moment.replace("+00:00", "Z"), *(getattr(entry, column) for column in COLUMNS[1:])]


def inert(cell: str) -> str:
    """A spreadsheet runs a cell that begins like a formula. It may split at `;` and not `,`."""
    cell = printable(cell)
    return cell if _NUMBER.fullmatch(cell) else re.sub(r'(^|;)(?=[ "]*[=+@-])', r"\1'", cell)
