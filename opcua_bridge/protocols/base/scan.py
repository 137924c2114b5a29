"""What `scan` asks of each protocol's `scan` module, and what it gets back."""

import json
import re
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from euromap.link.address import Parity
from opcua_bridge.model.text import printable

Progress = Callable[[int, int, str], None]
"""Takes the steps done, the steps in all, and what is being tried."""


@dataclass(frozen=True)
class ScanOptions:
    url: str
    addresses: tuple[int, ...] = ()
    """Empty: all that the protocol has."""
    bauds: tuple[int, ...] = (9600,)
    parities: tuple[Parity, ...] = ("even",)
    framings: tuple[str, ...] = ()
    """To be tried in turn, by a protocol that has several."""


@dataclass(frozen=True)
class Found:
    address: int
    kind: str
    """The start of a name for it: `tcu`, `imm`."""
    comment: str
    """What it says of itself: text from the device."""
    serial_number: str = ""
    has_address: bool = True
    browse_name: str = ""
    """For its standard view: see `standard_browse_name`."""
    variables: tuple[str, ...] = ()
    """Those that are worth polling, and that it answers."""
    settings: Mapping[str, str | int] = field(default_factory=dict)
    """More keys of its config."""


def standard_browse_name(prefix: str, manufacturer: str, serial_number: str) -> str:
    """Such as `IMM_Netstal_2009018101` (OPC 40077, 7)."""
    parts = (re.sub(r"[^\w-]+", "-", part).strip("-") for part in (manufacturer, serial_number))
    return "_".join([prefix, *parts])[:200]


@dataclass(frozen=True)
class ScanResult:
    settings: Mapping[str, object] = field(default_factory=dict)
    """The link's keys, beyond `protocol`, `url` and `devices`. An object's `str` is its YAML."""
    devices: tuple[Found, ...] = ()
    advice: str = ""
    """What was seen and what to check, when nothing was found or something is odd."""


@dataclass(frozen=True)
class Scanner:
    run: Callable[[ScanOptions, Progress], Coroutine[Any, Any, ScanResult]]
    """Raises ValueError for impossible options."""
    framings: tuple[str, ...] = ()
    """The values that it adds to `--framing`."""
    warning: Callable[[str], str] = lambda url: ""
    """The harm that a scan of this URL can do. If there is any, the user must confirm."""


def device_lines(devices: Iterable[Found], names: set[str]) -> Iterator[str]:
    """The entries under a link's `devices`, with new names, which are added to `names`."""
    for found in devices:
        keys = [f"address: {found.address}"] if found.has_address else []
        keys += (f"{key}: {value}" for key, value in found.settings.items())
        if serial_number := found.serial_number.strip():
            keys.append(f"serial_number: {json.dumps(serial_number)}")
        more = []
        if found.browse_name:
            more.append(f"companion: {{browse_name: {json.dumps(found.browse_name)}}}")
        if found.variables:
            more.append(f"variables: {json.dumps(found.variables)}")
        name = next(free for n in count(1) if (free := f"{found.kind}{n}") not in names)
        names.add(name)
        entry = f"{name}: {{{', '.join(keys)}{',' * bool(keys) if more else '}'}"
        yield f"      {entry:<27} # {printable(found.comment)}"
        for line in more:
            yield f"{'':{9 + len(name)}}{line}{'}' if line is more[-1] else ','}"
