"""The CONFIG argument that most commands take."""

import argparse
from pathlib import Path

from opcua_bridge.cli import UsageError
from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.config import Config, load_config


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the bridge's YAML file")


def read_config(arguments: argparse.Namespace) -> Config:
    try:
        return load_config(arguments.config)
    except ConfigError as error:
        raise UsageError(str(error)) from None
