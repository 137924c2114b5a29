"""Options that several commands share."""

import argparse
from contextlib import AbstractContextManager

from opcua_bridge.runtime.logs import logging_to_stderr


def add_log_options(parser: argparse.ArgumentParser, level: str = "info") -> None:
    parser.add_argument("--log-level", choices=["debug", "info", "warning", "error"], default=level)
    parser.add_argument("--log-format", choices=["text", "json"], default="text")


def logs(arguments: argparse.Namespace) -> AbstractContextManager[None]:
    return logging_to_stderr(arguments.log_level, arguments.log_format == "json")


def port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, 0 to 65535")
    return int(text)
