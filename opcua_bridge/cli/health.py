"""`opcua-bridge health`: exit 0 if every link's task makes progress, else 1."""

import argparse
import sys
from pathlib import Path

from opcua_bridge.runtime import health

_TIMEOUT = 8.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        type=Path,
        metavar="CONFIG",
        help="ask only the bridge of this file (default: all in this container or machine)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.config is None:
        names = health.socket_names()
    else:
        # Here, for the check that a container repeats should not load pydantic.
        from opcua_bridge.cli.configuration import read_config

        names = health.socket_names_of(read_config(arguments).state)
    answers = [health.ask(name, _TIMEOUT).splitlines() for name in names] or [[health.ABSENT]]
    verdicts = [verdict for verdict, *_ in answers]
    for verdict, *faults in answers:
        print(verdict, flush=True)
        for fault in faults:
            print(fault, file=sys.stderr)
    return 0 if set(verdicts) == {health.HEALTHY} else 1
