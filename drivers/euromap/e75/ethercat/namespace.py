"""Linux network namespaces and veth pairs, without root and without any tool."""

import ctypes
import fcntl
import os
import socket
import struct
from pathlib import Path

_NEW_USER, _NEW_NET = 0x10000000, 0x40000000
_NS_GET_USERNS = 0xB701

# rtnetlink(7)
_NEW_LINK, _DELETE_LINK = 16, 17
_REQUEST_WITH_ACK, _CREATE = 0x005, 0x600
_NAME, _LINK_INFO, _KIND, _INFO_DATA, _PEER = 3, 18, 1, 2, 1
_UP = 1
_NETLINK = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_INTERFACE = struct.Struct("=8xII")  # flags, and which of them to change


def _call(function: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        number = ctypes.get_errno()
        raise OSError(number, f"{function}: {os.strerror(number)}")


def create() -> str:
    """Move this process, which has one thread, to a network of its own. Returns its file."""
    user, group = os.geteuid(), os.getegid()
    _call("unshare", _NEW_USER | _NEW_NET)
    process = Path("/proc/self").resolve()
    (process / "setgroups").write_text("deny")
    (process / "uid_map").write_text(f"0 {user} 1")
    (process / "gid_map").write_text(f"0 {group} 1")
    return str(process / "ns/net")


def enter(path: str) -> None:
    """Move this process, which has one thread, to that network and to the users who own it."""
    network = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        with os.fdopen(fcntl.ioctl(network, _NS_GET_USERNS)) as owner:
            if not os.path.samestat(os.fstat(owner.fileno()), Path("/proc/self/ns/user").stat()):
                _call("setns", owner.fileno(), _NEW_USER)
        _call("setns", network, _NEW_NET)
    finally:
        os.close(network)


def add_veth(name: str, peer: str) -> None:
    """A pair of interfaces that are up, with a cable between them."""
    kind = _attribute(_KIND, b"veth") + _attribute(_INFO_DATA, _attribute(_PEER, _link(peer)))
    _ask(_NEW_LINK, _CREATE, _link(name) + _attribute(_LINK_INFO, kind))
    for end in (name, peer):
        _ask(_NEW_LINK, 0, _link(end, _UP))


def remove_veth(name: str) -> None:
    _ask(_DELETE_LINK, 0, _link(name))


def _link(name: str, flags: int = 0) -> bytes:
    return _INTERFACE.pack(flags, flags) + _attribute(_NAME, name.encode() + b"\0")


def _attribute(kind: int, data: bytes) -> bytes:
    return struct.pack("=HH", 4 + len(data), kind) + data + bytes(-len(data) % 4)


def _ask(kind: int, flags: int, body: bytes) -> None:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        size = _NETLINK.size + len(body)
        kernel.send(_NETLINK.pack(size, kind, _REQUEST_WITH_ACK | flags, 1, 0) + body)
        (error,) = struct.unpack_from("=i", kernel.recv(4096), _NETLINK.size)
    if error:
        raise OSError(-error, f"veth pair: {os.strerror(-error)}")
