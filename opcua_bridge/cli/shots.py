"""`opcua-bridge shots`."""

import argparse
import asyncio
import csv
import math
import sys

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.audit import inert, parse_time
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.runtime.config import Config
from opcua_bridge.shots import table
from opcua_bridge.store.shots import FILE_NAME, Selection, ShotFile


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    add = parser.add_argument
    add("cell", metavar="CELL", help="a name under `cells`")
    add("--job", metavar="NUMBER", help="only this job's shots")
    when = "such as 2026-03-01T06:00 (UTC unless it has an offset), or 30m, 12h, 7d ago"
    add("--since", type=parse_time, default=-math.inf, metavar="TIME", help=when)
    add("--until", type=parse_time, default=math.inf, metavar="TIME")
    add(
        "--details",
        action="store_true",
        help="end each row with the part, the cycle, the verdict, the match and the band",
    )


def run(arguments: argparse.Namespace) -> int:
    asyncio.run(_print(read_config(arguments), arguments))
    return 0


async def _print(config: Config, arguments: argparse.Namespace) -> None:
    cell, details = arguments.cell, arguments.details
    writer, file = csv.writer(sys.stdout), ShotFile(config.shots, config.state, read_only=True)
    try:
        # A cell that was taken out of the config still has its shots.
        if not ((config.state / FILE_NAME).exists() and await file.last_number(cell)):
            if cell not in config.cells:
                known = ", ".join(config.cells) or "none"
                raise UsageError(f"there is no cell {cell!r}; the config has: {known}")
            writer.writerow(table.headings((), details=details))
            return
        selection = Selection(cell, arguments.job, arguments.since, arguments.until)
        names, pages = await file.export(selection)
        writer.writerow(map(inert, table.headings(names, details=details)))
        async for records in pages:
            rows = (table.row(record, names, details=details) for record in records)
            writer.writerows(["" if x is None else inert(str(x)) for x in row] for row in rows)
    finally:
        await file.close()
