"""`opcua-bridge backup`."""

import argparse
import sys
from pathlib import Path

from opcua_bridge.backup.create import back_up
from opcua_bridge.backup.places import Places
from opcua_bridge.cli.configuration import add_config_argument, read_config


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="the archive to write (tar.gz)")


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
    places = Places(config.state, config.certificates, arguments.config)
    try:
        manifest = back_up(
            places, arguments.file, lambda warning: print(f"warning: {warning}", file=sys.stderr)
        )
    except OSError as error:
        raise OSError(f"{error}; no backup was written to {arguments.file}") from error
    megabytes = arguments.file.stat().st_size / 1e6
    print(
        f"wrote and verified {arguments.file}: {len(manifest.checksums)} files, {megabytes:.1f} MB"
    )
    return 0
