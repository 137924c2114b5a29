"""`opcua-bridge check`."""

import argparse

from opcua_bridge.cli.configuration import add_config_argument, read_config


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the effective settings")


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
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
