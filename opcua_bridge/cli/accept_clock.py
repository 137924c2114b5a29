"""`opcua-bridge accept-clock`."""

import argparse

from opcua_bridge.cli.asking import ask_bridge
from opcua_bridge.cli.configuration import add_config_argument


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    return ask_bridge("accept-clock", arguments.config)
