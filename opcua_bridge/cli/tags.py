"""`opcua-bridge tags`."""

import argparse
import asyncio
import csv
import io
import sys

from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.runtime.config import Config
from opcua_bridge.runtime.known_plant import known_tags
from opcua_bridge.store import schema
from opcua_bridge.web.http.spreadsheet import defuse


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--format", choices=("csv", "nodeset"), default="csv", help="default: csv")


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
    if not (config.state / schema.FILE_NAME).exists():
        print(
            "The bridge has not run yet, so what it discovers from the devices is not listed.",
            file=sys.stderr,
        )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    asyncio.run(_print(config, arguments.format))
    return 0


async def _print(config: Config, format_: str) -> None:
    async with known_tags(config) as tags:
        if format_ == "nodeset":
            async for piece in tags.nodeset():
                sys.stdout.write(piece)
            return
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(tags.headings)
        async for rows in tags.rows():
            writer.writerows([defuse(str(cell)) for cell in row] for row in rows)
