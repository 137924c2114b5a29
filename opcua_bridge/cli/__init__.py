"""The `opcua-bridge` command: one module a sub-command, with `configure` and `run`."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from opcua_bridge import __version__
from opcua_bridge.runtime import early

# Only the chosen module is imported: `health` runs every few seconds on a small box.
COMMANDS = {
    "demo": "run a simulated moulding cell and the bridge",
    "run": "run the bridge",
    "reload": "have the running bridge read its config again",
    "check": "validate a config file",
    "scan": "find the devices on a link, and print config for them",
    "decode": "print the frames in a capture, and config for its devices",
    "simulate": "run a simulated device",
    "cert": "list, trust and remove certificates",
    "user": "list, add, change and remove accounts",
    "shots": "print a cell's stored shots as CSV",
    "audit": "list the audit trail",
    "accept-clock": "tell the running bridge that its suspect clock is right",
    "tags": "list the known variables, as CSV or as a NodeSet",
    "backup": "write the state and the certificates into one archive",
    "restore": "put a backup back, while the bridge is stopped",
    "health": "ask a running bridge whether it works",
}


class UsageError(Exception):
    """A bad argument or config: the message is shown, and the exit status is 2."""


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None and words[:1] == ["run"]:
        early.catch_signals()
    parser = argparse.ArgumentParser(
        prog="opcua-bridge", description="An OPC UA server for EUROMAP 15, 17, 63 and 75 equipment."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = import_module(f"{__name__}.{name.replace('-', '_')}")
            module.configure(command)
    arguments = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a device's text, in an ASCII locale
    try:
        status: int = module.run(arguments)
    except UsageError as error:
        print(error, file=sys.stderr)
        return 2
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print(f"opcua-bridge: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return status
