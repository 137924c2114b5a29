"""The moulding cells whose shots are recorded, and how many records are kept."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from opcua_bridge.config.base import Name, OneOrMore, Section
from opcua_bridge.config.document import Location

DEVICE_LIMIT = 32


class CellConfig(Section):
    machine: Name
    devices: Annotated[tuple[Name, ...], OneOrMore] = Field((), max_length=DEVICE_LIMIT)
    description: str = ""
    report_delay: float = Field(0, ge=0, le=3600)
    """The seconds that the machine may take to show a cycle that has ended."""
    previous_names: Annotated[tuple[Name, ...], OneOrMore] = ()


class ShotsConfig(Section):
    days: float = Field(90, gt=0, le=3660)
    """Of recording: neither a step of the clock nor the time that the bridge is off counts."""
    megabytes: float = Field(2000, ge=1, le=1_000_000)


def cell_mistakes(
    cells: Mapping[str, Mapping[str, Any]], devices: set[str], reserved: str
) -> Iterator[tuple[Location, str]]:
    """Check the raw `cells` against the names of the config's devices."""
    owners = {name: name for name in cells}
    for name, cell in cells.items():
        here = ("cells", name)
        if name in devices or name == reserved:
            owner = "a device" if name in devices else "the folder of all devices"
            yield here, f"{owner} has this name too; a cell needs a name of its own"
        machine, members = cell.get("machine"), _names(cell.get("devices"))
        if isinstance(machine, str) and machine not in devices:
            yield (*here, "machine"), f"no link has a device {machine!r}"
        for index, member in enumerate(members):
            if member not in devices:
                yield (*here, "devices"), f"no link has a device {member!r}"
            elif member == machine or member in members[:index]:
                yield (*here, "devices"), f"{member} is in this cell twice"
        for previous in _names(cell.get("previous_names")):
            if previous in devices:
                yield (*here, "previous_names"), f"{previous} is the name of a device"
            elif owners.setdefault(previous, name) != name:
                yield (
                    (*here, "previous_names"),
                    f"{previous} belongs to the cell {owners[previous]}",
                )


def _names(raw: object) -> list[str]:
    return [name for name in (raw if isinstance(raw, list) else [raw]) if isinstance(name, str)]
