"""What `scan` learns of a line without sending: whether it is in use, and who answers on it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from euromap import BadFrame
from euromap.e17 import Identification
from euromap.e17.follower import Event, Exchange, Follower, Heard, Result, Transfer
from euromap.e17.frames import Enquiry, Frame, Values
from euromap.e17.profile import manufacturer_name, short_type_name, type_name
from euromap.e17.records import STANDARD_QUESTION, UNITS
from euromap.link import Link
from opcua_bridge.protocols.base.scan import Found, Progress

_LONGER = 6
"""On a line with a master, the scan listens so many times as long."""
_STRAY_BYTES = 4
"""So many may come from opening a port."""
_WAKE_SECONDS = 0.1
_MNEMONICS_SHOWN = 30
_OTHER_MASTER = """\
Another master is using this line, so the scan only listened, and sent nothing.
The bridge can join it with `mode: listen`. A device that was not asked meanwhile is not listed."""
_NO_TYPE = """\
No identification was heard from address {addresses}. Give each its `type` (101 is a
temperature controller, 301 a handling device), or its parameters have no names and units."""
_UNASKED = """\
{count} bytes came although nothing was asked, so the scan stopped without sending.
That is another master at another speed or with another protocol, or noise.
Check the baud rate and parity{how}, that DATA and DATA* are not swapped,
and the line's bias resistors and shield."""


@dataclass
class _Device:
    answers: int = 0
    """One reply with an address proves it, and two without one."""
    said: Identification | None = None
    imperial: bool = False
    mnemonics: dict[str, None] = field(default_factory=dict)


class Survey:
    def __init__(self, addresses: Sequence[int], progress: Progress) -> None:
        self._addresses = addresses
        self._progress = progress
        self._devices: dict[int, _Device] = {}
        self._unreadable = 0
        self.has_master = False

    @property
    def is_in_use(self) -> bool:
        """Whether bytes came unasked, with any of the settings tried."""
        return bool(self._unreadable)

    async def listen(self, link: Link, seconds: float, trying: str) -> None:
        """Listen for so many `seconds`, and for longer if a master is heard. Raises LinkDown."""
        follower, count, began = Follower(), 0, time.monotonic()
        try:
            while (spent := time.monotonic() - began) < (
                limit := seconds * (_LONGER if self.has_master else 1)
            ):
                heard = f"listening to the line's master, {len(self.found())} found"
                self._progress(int(100 * spent / limit), 100, heard if self.has_master else trying)
                data = await link.receive(min(limit - spent, _WAKE_SECONDS))
                count += len(data)
                self._take(follower.feed(data, time.monotonic()))
        finally:
            self._take(follower.finish())
            self._unreadable += count if count > _STRAY_BYTES else 0

    def _take(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Heard):
                self.has_master |= isinstance(event.item, Frame)
            elif isinstance(event, Exchange):
                self._take_exchange(event)
            elif isinstance(event, Transfer) and event.header.mnemonic == "DI":
                with suppress(BadFrame):
                    self._devices[event.header.address].said = Identification.parse(event.data)

    def _take_exchange(self, exchange: Exchange) -> None:
        request = exchange.request
        device = self._devices.setdefault(request.header.address, _Device())
        if not exchange.certain or exchange.result in (Result.silence, Result.damaged):
            return
        answered, mnemonic = exchange.result is Result.answered, request.header.mnemonic
        device.answers += 2 if answered else 1
        if answered and isinstance(request, Enquiry | Values) and mnemonic != STANDARD_QUESTION:
            device.mnemonics[mnemonic] = None
            if isinstance(values := exchange.reply or request, Values) and mnemonic == UNITS:
                device.imperial = values.fields[0].strip(" 0.") == "1"

    def _answering(self, answers: bool = True) -> dict[int, _Device]:
        return {
            address: device
            for address, device in sorted(self._devices.items())
            if address in self._addresses and (device.answers > 1) == answers
        }

    def found(self) -> list[Found]:
        return [_found(address, device) for address, device in self._answering().items()]

    def advice(self, how: str) -> str:
        if not self.has_master:
            return _UNASKED.format(count=self._unreadable, how=how)
        lines = [_OTHER_MASTER]
        if unknown := [str(key) for key, device in self._answering().items() if not device.said]:
            lines.append(_NO_TYPE.format(addresses=", ".join(unknown)))
        if silent := ", ".join(map(str, self._answering(answers=False))):
            lines.append(f"The master also asks address {silent}, and no answer was heard.")
        return "\n".join(lines)


def _found(address: int, device: _Device) -> Found:
    """The master may not ask for DI and UN again, so the config keeps what they said."""
    settings: dict[str, str | int] = {}
    if (said := device.said) and said.device_type:
        settings["type"] = said.device_type
    if device.imperial:
        settings["units"] = "imperial"
    if said:
        return Found(address, kind_of(said), comment_on(said), settings=settings)
    heard = " ".join(list(device.mnemonics)[:_MNEMONICS_SHOWN]) or "no parameter"
    return Found(address, "device", f"no identification; heard {heard}", settings=settings)


def kind_of(said: Identification) -> str:
    kind = short_type_name(said.device_type)
    return "hotrunner" if kind == "tcu" and said.channels else kind


def comment_on(said: Identification) -> str:
    parts = [f"{type_name(said.device_type)} ({said.device_type:03})"]
    if said.channels:
        parts.append(f"{said.channels} channels")
    parts += (f"manufacturer {manufacturer_name(said.manufacturer)}", said.version.strip())
    return ", ".join(filter(None, parts))
