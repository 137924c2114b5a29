"""Why an interface is of no use. pysoem gives one error for all causes, so we look first."""

import fcntl
import re
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

from euromap.e75.ethercat import frames
from euromap.errors import BadFrame, LinkDown

_CAPABILITIES = {"CAP_NET_RAW": 13, "CAP_NET_ADMIN": 12}
_GET_FLAGS = 0x8913
_UP, _LOOPBACK, _RUNNING = 0x01, 0x08, 0x40
# SOEM numbers its frames 0 to 15, and passes over any other.
_PROBE = frames.Datagram(frames.Command.BRD, 0xE7, 0, frames.Register.TYPE, bytes(2))
_PROBE_HEADER = bytes.fromhex("ffffffffffff 010101010101 88a4")
_PROBE_TRIES = 3


def check(name: str) -> None:
    """Raises LinkDown, with the cure."""
    known = [interface for _, interface in socket.if_nameindex()]
    if name not in known:
        raise LinkDown(
            f"there is no network interface {name}, only {', '.join(known)}; correct the url, "
            "and in Docker use `network_mode: host`"
        )
    flags = _flags(name)
    if flags & _LOOPBACK:
        raise LinkDown(f"{name} is a loopback interface; name the port that the amplifiers are on")
    if missing := _missing_capabilities():
        raise LinkDown(
            f"EtherCAT needs {' and '.join(missing)}, which this process lacks; give it both "
            "capabilities: `AmbientCapabilities=CAP_NET_RAW CAP_NET_ADMIN` under systemd; in "
            "Docker `cap_add: [NET_RAW, NET_ADMIN]`, for a user other than root as ambient or "
            "file capabilities"
        )
    if not flags & _UP:
        raise LinkDown(f"the interface {name} is down; run `ip link set {name} up`")


def empty(name: str) -> LinkDown:
    check(name)
    if not _flags(name) & _RUNNING:
        return LinkDown(f"{name} has no link; check the cable and the first device's power")
    return LinkDown(
        f"no EtherCAT slave answers on {name}; check that its cable leads straight to the first "
        "device's IN port, and that the device has power"
    )


def count_slaves(name: str, timeout: float) -> int:
    """By one broadcast read, which disturbs neither the slaves nor a running cycle."""
    with suppress(OSError), packet_socket(name) as port:
        for _ in range(_PROBE_TRIES):
            port.send(frames.encode(_PROBE_HEADER, [_PROBE]))
            end = time.monotonic() + timeout / _PROBE_TRIES
            while (left := end - time.monotonic()) > 0:
                port.settimeout(left)
                with suppress(TimeoutError, BadFrame):
                    answer = frames.decode(port.recv(2048))[0]
                    if answer.number == _PROBE.number:
                        return answer.counter
    return 0


def packet_socket(name: str) -> socket.socket:
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    try:
        port.bind((name, frames.ETHERTYPE))
    except OSError:
        port.close()
        raise
    return port


def _flags(name: str) -> int:
    request = struct.Struct("16sH22x")
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as any_socket:
            answer = fcntl.ioctl(any_socket, _GET_FLAGS, request.pack(name.encode(), 0))
    except OSError as error:
        raise LinkDown(f"cannot use the interface {name}: {error.strerror}") from None
    return int(request.unpack(answer)[1])


def _missing_capabilities() -> list[str]:
    found = re.search(r"^CapEff:\s*(\w+)", Path("/proc/self/status").read_text(), re.MULTILINE)
    held = int(found[1], 16) if found else 0
    return [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]
