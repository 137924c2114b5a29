"""A slave's EEPROM: the PDOs that it lists, and the whole of a software slave's."""

import struct
from collections.abc import Callable, Iterator

from euromap.e75.ethercat.frames import INPUTS, OUTPUTS, SYNC_MANAGER
from euromap.e75.pdo import Assigned, Mapped, Pdos, layout_of

MAILBOX_SIZE = 128
MAILBOX_OUT, MAILBOX_IN, OUTPUTS_AT, INPUTS_AT = 0x1000, 0x1080, 0x1100, 0x1800
RECEIVE_PDOS, TRANSMIT_PDOS = 0x1600, 0x1A00  # 3.2

# Identity at word 8, the two mailboxes at word 18h, their protocols at word 1Ch.
_HEAD = struct.Struct("<16x4I16x5H66x2H")
_CATEGORY = struct.Struct("<HH")  # type, words
_PDO = struct.Struct("<HBB4x")  # index, entries, sync manager
_ENTRY = struct.Struct("<HB2xB2x")  # index, sub-index, bits
_COE = 0x0004
_STRINGS, _GENERAL, _FMMU_USE, _SYNC_MANAGERS, _END = 10, 30, 40, 41, 0xFFFF
_TXPDO, _RXPDO = 50, 51
_MANAGERS = 8
"""A PDO with a higher sync manager, usually FFh, is not assigned."""
_SIZE_LIMIT = 0x4000
"""Bytes. It ends the search in an EEPROM that lacks its end mark."""


def read_pdos(read: Callable[[int], bytes]) -> dict[int, Assigned]:
    """The assigned PDOs, by sync manager. `read` gives the four bytes at a word's address."""
    managers: dict[int, Assigned] = {}
    at = _HEAD.size
    while at < _SIZE_LIMIT:
        kind, words = _CATEGORY.unpack(read(at // 2))
        start, at = at + _CATEGORY.size, at + _CATEGORY.size + 2 * words
        if kind == _END or not (kind or words) or at > _SIZE_LIMIT:
            break
        if kind in (_TXPDO, _RXPDO):
            body = b"".join(read(word) for word in range(start // 2, at // 2, 2))
            for manager, entries in _decode_pdos(body[: 2 * words]):
                if manager < _MANAGERS:
                    assigned = managers.setdefault(manager, Assigned(kind == _RXPDO, []))
                    assigned.entries.extend(entries)
    return managers


def _decode_pdos(body: bytes) -> Iterator[tuple[int, list[Mapped]]]:
    at = 0
    while at + _PDO.size <= len(body):
        _, count, manager = _PDO.unpack_from(body, at)
        start, at = at + _PDO.size, at + _PDO.size + count * _ENTRY.size
        if at <= len(body):
            yield manager, [Mapped(*entry) for entry in _ENTRY.iter_unpack(body[start:at])]


def _encode_pdos(pdos: Pdos, first_index: int, manager: int) -> bytes:
    return b"".join(
        _PDO.pack(index, len(pdo), manager) + b"".join(_ENTRY.pack(*entry) for entry in pdo)
        for index, pdo in enumerate(pdos, first_index)
    )


def build(name: bytes, identity: list[int], outputs: Pdos, inputs: Pdos, *, coe: bool) -> bytes:
    """Without `coe` the slave has no mailbox."""
    managers = [(MAILBOX_OUT, MAILBOX_SIZE, 0x26, 1), (MAILBOX_IN, MAILBOX_SIZE, 0x22, 2)] * coe
    pdos = {}
    for category, mapped, first_index, start, control, kind in (
        (_RXPDO, outputs, RECEIVE_PDOS, OUTPUTS_AT, 0x64, OUTPUTS),
        (_TXPDO, inputs, TRANSMIT_PDOS, INPUTS_AT, 0x20, INPUTS),
    ):
        if coe or mapped:
            pdos[category] = _encode_pdos(mapped, first_index, len(managers))
            managers.append((start, layout_of(mapped).size, control, kind))
    categories = {
        _STRINGS: bytes([1, len(name)]) + name,
        # The name is string 1. Plain SDOs only: no complete access, and no distributed clocks.
        _GENERAL: bytes([0, 0, 0, 1, 0, coe]).ljust(32, b"\0"),
        _FMMU_USE: bytes([1, 2]),
        _SYNC_MANAGERS: b"".join(SYNC_MANAGER.pack(*rest, 0, 1, kind) for *rest, kind in managers),
        **pdos,
    }
    mailbox = (MAILBOX_OUT, MAILBOX_SIZE, MAILBOX_IN, MAILBOX_SIZE, _COE) if coe else (0,) * 5
    data = _HEAD.pack(*identity, *mailbox, 15, 1)
    for category, body in categories.items():
        if body:
            body += bytes(len(body) % 2)
            data += _CATEGORY.pack(category, len(body) // 2) + body
    return data + struct.pack("<H", _END)
