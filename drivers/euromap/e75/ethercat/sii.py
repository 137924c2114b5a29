"""The EEPROM of a software slave."""

import struct

from euromap.e75.ethercat.frames import SYNC_MANAGER

MAILBOX_SIZE = 128
MAILBOX_OUT, MAILBOX_IN, OUTPUTS_AT, INPUTS_AT = 0x1000, 0x1080, 0x1100, 0x1800

# Identity at word 8, the two mailboxes at word 18h, their protocols at word 1Ch.
_HEAD = struct.Struct("<16x4I16x5H66x2H")
_COE = 0x0004
_STRINGS, _GENERAL, _FMMU_USE, _SYNC_MANAGERS, _END = 10, 30, 40, 41, 0xFFFF
# The name is string 1. Plain SDOs only: no complete access, and no distributed clocks.
_GENERAL_DATA = bytes([0, 0, 0, 1, 0, 0x01]).ljust(32, b"\0")


def build(name: bytes, identity: list[int], outputs: int, inputs: int) -> bytes:
    managers = [
        (MAILBOX_OUT, MAILBOX_SIZE, 0x26),
        (MAILBOX_IN, MAILBOX_SIZE, 0x22),
        (OUTPUTS_AT, outputs, 0x64),
        (INPUTS_AT, inputs, 0x20),
    ]
    categories = {
        _STRINGS: bytes([1, len(name)]) + name,
        _GENERAL: _GENERAL_DATA,
        _FMMU_USE: bytes([1, 2]),
        _SYNC_MANAGERS: b"".join(
            SYNC_MANAGER.pack(*manager, 0, 1, kind) for kind, manager in enumerate(managers, 1)
        ),
    }
    data = _HEAD.pack(*identity, MAILBOX_OUT, MAILBOX_SIZE, MAILBOX_IN, MAILBOX_SIZE, _COE, 15, 1)
    for kind, body in categories.items():
        body += bytes(len(body) % 2)
        data += struct.pack("<HH", kind, len(body) // 2) + body
    return data + struct.pack("<H", _END)
