"""The health check that needs no HTTP: a local socket, answered by the event loop itself.

The sockets are abstract (Linux), so a kill leaves no file behind. Their names hold the PID
namespace, which keeps containers on the host's network apart, and the state directory.
"""

import os
import re
import socket
import zlib
from pathlib import Path

HEALTHY = "ok"
ABSENT = "no bridge is running"


def _prefix() -> str:
    return f"opcua-bridge/health/{Path('/proc/self/ns/pid').stat().st_ino}/"


def socket_name(state: Path) -> str:
    try:
        status = state.stat()
    except OSError:
        return _name_by_path(state)
    return f"{_prefix()}{status.st_dev}-{status.st_ino}"


def _name_by_path(state: Path) -> str:
    """For a directory that could not be made, as on a read-only disk."""
    return f"{_prefix()}0-{zlib.crc32(os.fsencode(os.path.realpath(state)))}"


def socket_names_of(state: Path) -> list[str]:
    """That of the bridge which uses this directory, if one runs."""
    return [name for name in socket_names() if name in (socket_name(state), _name_by_path(state))]


def socket_names() -> list[str]:
    """Those of all bridges in this container, or on this machine."""
    table = Path("/proc/net/unix").read_text(errors="replace")
    return sorted(set(re.findall(rf"@({_prefix()}\d+-\d+)$", table, re.MULTILINE)))


def ask(name: str, timeout: float) -> str:
    """HEALTHY, or what is wrong; then a line for each fault that a restart would not fix."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(f"\0{name}")
            return connection.recv(65536).decode(errors="replace") or "the bridge is stopping"
    except TimeoutError:
        return f"the bridge did not answer within {timeout:g} s"
    except OSError:
        return ABSENT
