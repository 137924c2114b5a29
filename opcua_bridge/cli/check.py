"""`opcua-bridge check`."""

import argparse
import sys

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.configuration import add_config_argument
from opcua_bridge.config.document import ConfigError
from opcua_bridge.config.warnings import collect_warnings
from opcua_bridge.runtime.capacity import file_warnings, item_warnings
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.named_files import check_named_files


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the effective settings")


def run(arguments: argparse.Namespace) -> int:
    with collect_warnings() as warnings:
        try:
            config = load_config(arguments.config)
            check_named_files(arguments.config, config)
        except ConfigError as error:
            raise UsageError(str(error)) from None
        finally:
            for warning in warnings:
                print(f"warning: {warning}", file=sys.stderr)
    for shortage in (*file_warnings(config), *item_warnings(config)):
        print(f"warning: {shortage}", file=sys.stderr)
    if arguments.json:
        print(config.model_dump_json(indent=2, by_alias=True, ensure_ascii=True))
    else:
        devices = [device for link in config.links.values() for device in link.devices.values()]
        writable = sum(device.writable for device in devices)
        print(
            f"{arguments.config} is valid: {len(config.links)} link(s), "
            f"{len(devices)} device(s), {writable} writable"
        )
    return 0
