"""`opcua-bridge simulate`."""

import argparse
import asyncio
import errno
import signal
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.options import add_log_options, logs
from opcua_bridge.config.base import Endpoint, parse_endpoint
from opcua_bridge.protocols import PACKAGES, load


def _endpoint(text: str) -> Endpoint:
    try:
        return parse_endpoint(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def configure(parser: argparse.ArgumentParser) -> None:
    protocols = parser.add_subparsers(dest="protocol", metavar="PROTOCOL", required=True)
    for name in PACKAGES:
        if (simulation := load(name).simulate) is None:
            continue
        summary, port = simulation.summary, simulation.port
        options = protocols.add_parser(name, help=summary, description=f"Simulate {summary}.")
        if port:
            where = options.add_mutually_exclusive_group()
            where.add_argument(
                "--listen",
                type=_endpoint,
                default=Endpoint("127.0.0.1", port),
                metavar="HOST:PORT",
                help="serve TCP here (default: %(default)s)",
            )
            where.add_argument(
                "--pty", type=Path, metavar="PATH", help="be a serial port, linked from this path"
            )
        options.set_defaults(simulate=simulation.run)
        simulation.add_options(options)
        add_log_options(options)


def run(arguments: argparse.Namespace) -> int:
    try:
        with logs(arguments):
            asyncio.run(_until_signal(arguments.simulate(arguments)))
    except ValueError as error:
        raise UsageError(f"opcua-bridge simulate: {error}") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE and "listen" in arguments:
            raise arguments.listen.cannot_listen("the simulator", error) from None
        raise
    return 0


async def _until_signal(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
