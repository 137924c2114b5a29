"""`opcua-bridge restore`."""

import argparse
import time
from pathlib import Path

from opcua_bridge.backup import archive
from opcua_bridge.backup.places import Places
from opcua_bridge.backup.restore import restore
from opcua_bridge.cli.administering import login_name
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.model import AuditEntry, Quality
from opcua_bridge.model.text import printable
from opcua_bridge.runtime import health
from opcua_bridge.runtime.lock import InUseError, locked


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="an archive that `backup` wrote")


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
    places = Places(config.state, config.certificates, arguments.config)
    try:
        manifest = archive.read(arguments.file)
        origin = printable(f"made {manifest.made} by release {manifest.release}")
        who, target = (login_name(), "", "command line"), str(arguments.file.absolute())
        entry = AuditEntry(time.time(), *who, "", "restore", target, "", origin, Quality.Good.name)
        if health.socket_names_of(config.state):  # it has no lock if it met a read-only disk
            raise InUseError
        with locked(config.state):
            kept = restore(places, arguments.file, manifest, entry)
    except InUseError:
        raise OSError(f"a bridge is running on {config.state}; stop it first") from None
    except OSError as error:
        raise OSError(f"{error}; nothing was restored") from error
    print(f"restored {len(manifest.checksums)} files, {origin}")
    for directory in kept:
        print(f"what they replace is kept in {directory}")
    return 0
