"""A device's requests to be written, uploaded or reinitialised (5.2).

Each raises an event. It is served only with what `on_request` names, and through the one command
path, as an operator's write or an engineer's download: so it is audited, and never starts a
movement.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from euromap.e17 import Form, Service, StandardAnswer
from euromap.e17.values import Value
from opcua_bridge.model import Caller, EventKind, Role, execute, write
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap17.parameters import Parameters, Place

_REPEAT_SECONDS = 5.0
"""A device that asks for the same again and again is heeded this often."""


@dataclass(frozen=True, slots=True)
class AskingDevice(Caller):
    """A device as the caller of the transfer that it has asked for."""

    channel: int


class Requests:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._device = parameters.device
        self._allowed = parameters.inventory.settings.on_request
        self._recent: dict[StandardAnswer, float] = {}

    def is_new(self, request: StandardAnswer) -> bool:
        self._recent = {key: end for key, end in self._recent.items() if end > now()}
        known = request in self._recent
        self._recent.setdefault(request, now() + _REPEAT_SECONDS)
        return not known

    async def serve(self, request: StandardAnswer) -> None:
        transfers = self._parameters.inventory.profile.transfers
        subject = Place(request.mnemonic, request.channel).path
        results: list[str] = []
        """For each thing tried, why it failed, or nothing."""
        if request.service is Service.reinitialise:
            subject = ""
            results += await self._write(None, request.channel)
            results += await self._transfer("StartDownload", self._allowed.download, request)
        elif request.service is Service.read:
            subject = "DataSets"
            results += await self._transfer("StartUpload", self._allowed.upload, request)
        elif request.mnemonic == transfers.download:
            subject = "DataSets"
            results += await self._transfer("StartDownload", self._allowed.download, request)
        else:
            results += await self._write(request.mnemonic, request.channel)
        failure = (
            next(filter(None, results), "") if results else "`on_request` names nothing for it"
        )
        self._device.emit(
            EventKind.ServiceRequest,
            f"{self._device.name} {request}: "
            + (f"not served: {failure}" if failure else "served"),
            500 if failure else 200,
            Service=request.service.name,
            Subject=subject,
            Served=not failure,
        )

    async def _transfer(self, method: str, name: str | None, request: StandardAnswer) -> list[str]:
        if name is None:
            return []
        caller = AskingDevice(self._device.name, Role.engineer, "device", request.channel)
        outcome = await execute(self._device.commands[f"DataSets.{method}"], (name,), caller)
        return [outcome.message]

    async def _write(self, mnemonic: str | None, channel: int) -> list[str]:
        """No mnemonic stands for all, and so does channel 00."""
        caller = Caller(self._device.name, Role.operator, "device")
        results = []
        for place, text in list(self._values()):
            if mnemonic not in (None, place.mnemonic) or channel not in (0, place.channel):
                continue
            if place not in self._parameters.points:
                results.append(f"it has no {place.path}")
                continue
            form = self._parameters.entry(place).type
            try:
                value = _parse(text, form)
            except ValueError:
                results.append(f"{text!r} is no {form}, as {place.path} needs")
            else:
                results.append((await write(self._parameters.points[place], value, caller)).message)
        return results

    def _values(self) -> Iterator[tuple[Place, str]]:
        """In the config's order. A bare mnemonic holds for each channel that has no entry."""
        values = self._allowed.values
        for key, text in values.items():
            channel, _, mnemonic = key.rpartition(".")
            places = [Place(mnemonic, int(channel or 0))]
            if not channel:
                places = [p for p in self._parameters.points if p.mnemonic == mnemonic] or places
            for place in places:
                if channel or f"{place.channel:02}.{mnemonic}" not in values:
                    yield place, text


def _parse(text: str, form: Form) -> Value:
    if form is Form.text:
        return text
    if form is Form.word:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    return float(text)
