"""A slave's PDO mapping: from its objects, or else from its EEPROM.

SOEM reads the same mapping to lay out the process image, so the choice here follows SOEM's.
"""

from collections.abc import Callable
from typing import NamedTuple

from euromap.e75.aborts import SdoAbort
from euromap.e75.bus import Read
from euromap.e75.ethercat import frames, sii
from euromap.e75.pdo import Assigned, Layout, Mapped

_USUAL_TYPES = {2: frames.OUTPUTS, 3: frames.INPUTS}
_UNUSED, _MAILBOX_IN = 0, 2


class Mapping(NamedTuple):
    inputs: Layout
    outputs: Layout
    left_out: dict[int, Assigned]
    """By sync manager: PDOs that only the EEPROM lists. SOEM leaves them out of the image if the
    objects list any other PDO."""


def read_mapping(read: Read, read_eeprom: Callable[[int], bytes]) -> Mapping:
    managers: dict[int, Assigned] = {}
    refused = set()
    for manager, kind in _manager_types(read).items():
        try:
            pdos = filter(None, _array(read, frames.PDO_ASSIGNMENT + manager))
            words = [word for pdo in pdos for word in _array(read, pdo & 0xFFFF)]
            managers[manager] = Assigned(kind == frames.OUTPUTS, list(map(Mapped.decode, words)))
        except SdoAbort:
            refused.add(manager)
    left_out = {}
    if not any(assigned.entries for assigned in managers.values()):
        managers = sii.read_pdos(read_eeprom)
    elif refused:
        left_out = {n: pdos for n, pdos in sii.read_pdos(read_eeprom).items() if n in refused}
    return Mapping(_layout(managers, outputs=False), _layout(managers, outputs=True), left_out)


def _layout(managers: dict[int, Assigned], *, outputs: bool) -> Layout:
    in_order = (managers[number] for number in sorted(managers))
    return Layout(entry for each in in_order if each.outputs == outputs for entry in each.entries)


def _manager_types(read: Read) -> dict[int, int]:
    """The sync managers that carry process data."""
    try:
        types = dict(enumerate(_array(read, frames.SYNC_MANAGER_TYPES)))
    except SdoAbort:
        return {}
    # Some slaves count the types from 0, and some leave them empty.
    from_zero = types.get(2) == _MAILBOX_IN
    for manager, usual in _USUAL_TYPES.items():
        if manager in types and (from_zero or types[manager] == _UNUSED):
            types[manager] = usual
    return {n: kind for n, kind in types.items() if n >= 2 and kind in _USUAL_TYPES.values()}


def _array(read: Read, index: int) -> list[int]:
    count = int.from_bytes(read(index, 0)[:1])
    return [int.from_bytes(read(index, n + 1)[:4], "little") for n in range(count)]
