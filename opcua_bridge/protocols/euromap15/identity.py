"""Which machine answers: its identification, read regularly and before each command."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from euromap import BadFrame, Refused, Unsupported
from euromap.e15 import Telegram
from euromap.e15 import telegrams as t
from euromap.e15.layout import STANDARD
from euromap.e15.profile import Profile, profile_for
from opcua_bridge.model import DataType, PointSpec, Quality, Request
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap15.question import Question
from opcua_bridge.protocols.euromap15.station import Station, WrongMachine
from opcua_bridge.protocols.euromap15.step import Step

TRUST_SECONDS = 10.0
"""How old the identification may be at a standard question, however slowly the rest is read."""
_SERIAL_NUMBER, _MODEL = slice(0, 14), slice(15, 35)
"""In Netstal's machine code (4.1)."""
_POINTS = {
    "MachineCode": "The manufacturer's own description of the machine",
    "ProtocolVersion": "The version of EUROMAP 15 that it speaks",
    "SerialNumber": "Netstal's commission number",
    "Model": "Netstal's machine type and size",
}


def _part(identification: Telegram, part: slice) -> str:
    machine_code = t.IDENTIFICATION.fields[-1]
    text: str = machine_code.decode(identification.raw[machine_code.name][part], STANDARD)
    return text


def serial_number(identification: Telegram, profile: Profile | None = None) -> str | None:
    """Netstal's commission number. None for a make that has no such field."""
    profiles = (profile, profile_for(identification["manufacturer"]))
    netstal = any(known and known.netstal_extensions for known in profiles)
    return _part(identification, _SERIAL_NUMBER) if netstal else None


class Identification:
    def __init__(self, station: Station, question: Question) -> None:
        self._station = station
        self._last: Telegram | None = None
        self._asked = -math.inf
        device = station.device
        specs = {
            name: device.points[f"Identification.{name}"].spec
            for name in ("Manufacturer", "ManufacturerCode")
        } | {name: PointSpec(DataType.String, text) for name, text in _POINTS.items()}
        max_age = overdue_after(station.slow_poll)
        points = [
            device.add_point(f"Identification.{name}", spec, max_age=max_age)
            for name, spec in specs.items()
        ]
        self.step = station.add(
            Step("the identification", self._read, station.slow_poll, points, before_commands=True)
        )
        station.confirm_identity = self._confirm
        question.before.append(self._confirm_if_old)
        station.on_profile.append(self._pad)

    def recall(self) -> None:
        """Until the machine answers, it is what it was the last time."""
        station = self._station
        code = station.device.facts.get("manufacturer_code")
        known = code if isinstance(code, int) else None
        station.use(station.config.chosen_profile or profile_for(known))

    def _pad(self) -> None:
        machine = self._station.machine
        machine.dialect = replace(machine.dialect, padding=self._station.profile.padding)

    async def _confirm_if_old(self) -> None:
        if time.monotonic() > self._asked + TRUST_SECONDS:
            await self._confirm(None)

    async def _confirm(self, request: Request | None) -> None:
        """Behind a converter or on a serial line, a machine is swapped without any reconnect."""
        with suppress(BadFrame, Refused, Unsupported):  # there is no pin, and nothing to compare
            await self._read(request)

    async def _read(self, request: Request | None = None) -> None:
        station, device = self._station, self._station.device
        self._asked = time.monotonic()
        try:
            answer = await self._ask(request)
        except (BadFrame, Refused, Unsupported) as error:
            if cause := device.check_serial_number(None):
                raise WrongMachine(f"{cause} ({error})") from None
            raise
        if cause := self._compare(answer):
            raise WrongMachine(cause)
        profile = station.config.chosen_profile or profile_for(answer["manufacturer"])
        if profile is not station.profile:
            station.use(profile)
        self._show(answer, profile)

    async def _ask(self, request: Request | None) -> Telegram:
        """Twice if the answer is damaged or new: a line without a checksum can spoil any byte."""
        machine = self._station.machine
        with suppress(BadFrame):
            answer = await machine.ask_partly(t.IDENTIFY, request)
            if self._last in (None, answer) and not answer.faults:
                self._last = answer
                return answer
        self._last = await machine.ask_partly(t.IDENTIFY, request)
        return self._last

    def _compare(self, answer: Telegram) -> str:
        """Note whether this is another machine. Returns the cause if the config pins another."""
        device = self._station.device
        code, text = answer["manufacturer"] or 0, answer["machine_code"]
        serial = serial_number(answer, self._station.config.chosen_profile)
        facts = device.facts
        old = facts.get("manufacturer_code", code), facts.get("machine_code", text)
        old_serial = facts.get("serial_number")
        # Another make's machine code is all that can tell it from its neighbour.
        cause = device.check_serial_number(text if serial is None else serial)
        device.remember(manufacturer_code=code, machine_code=text)
        serial_changed = old_serial not in (None, facts.get("serial_number"))
        pinned_one = device.serial_number is not None and not cause
        if old != (code, text) and not serial_changed and not pinned_one:
            device.replaced(
                f"it was {old[1]!r} of manufacturer {old[0]:03}, and is now {text!r} of {code:03}"
            )
        if serial_changed or old != (code, text):
            self._forget_machine()
        return cause

    def _forget_machine(self) -> None:
        station = self._station
        station.device.forget_readings()
        if (transfer := station.transfer()) is not None:
            transfer.cancelled = True
            transfer.abandon()
        for step in station.steps:
            step.silences, step.ever_answered, step.ever_worked = 0, False, False
        station.start_over()

    def _show(self, answer: Telegram, profile: Profile) -> None:
        code, version = answer["manufacturer"], answer["version"]
        name = None if code is None else profile.manufacturers.get(code, f"Manufacturer {code:03}")
        edition = None if version is None else f"{version / 10:.1f}"
        values = [name, code, answer["machine_code"], edition]
        if profile.netstal_extensions:
            values += [_part(answer, _SERIAL_NUMBER), _part(answer, _MODEL)]
        for point, value in zip(self.step.points, values, strict=False):
            if value is None:
                point.fail(Quality.BadSensorFailure, answer.asked_at)
            else:
                point.set(value, answer.asked_at)
        for point in self.step.points[len(values) :]:
            point.fail(Quality.BadNotSupported)
