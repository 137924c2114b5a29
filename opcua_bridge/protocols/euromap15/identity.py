"""Which machine answers: its identification, read regularly and before each command."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from euromap import BadFrame, Refused, Unsupported
from euromap.e15 import Machine, Telegram
from euromap.e15 import telegrams as t
from euromap.e15.layout import STANDARD
from euromap.e15.profile import Profile, profile_for
from opcua_bridge.model import CommandError, DataType, PointSpec, Quality, Request
from opcua_bridge.model.kinds import PointDeclaration, common
from opcua_bridge.protocols.base.datasets import Transfers
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap15.agenda import Agenda, Step
from opcua_bridge.protocols.euromap15.config import E15Device

TRUST_SECONDS = 10.0
"""How old the identification may be at a standard question, however slowly the rest is read."""
_SERIAL_NUMBER, _MODEL = slice(0, 14), slice(15, 35)
"""In Netstal's machine code (4.1)."""
_PROTOCOL_VERSION = PointDeclaration(
    "Identification.ProtocolVersion",
    PointSpec(DataType.String, "The version of EUROMAP 15 that it speaks"),
)
_NETSTAL_POINTS = {common.SERIAL_NUMBER: _SERIAL_NUMBER, common.MODEL: _MODEL}
_POINTS = (common.MANUFACTURER, common.MANUFACTURER_CODE, common.MACHINE_CODE, _PROTOCOL_VERSION)


class WrongMachine(CommandError):
    """What answers is not the machine that the config pins."""

    def __init__(self, cause: str) -> None:
        super().__init__(Quality.BadNoCommunication, cause)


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
    def __init__(
        self, config: E15Device, machine: Machine, agenda: Agenda, transfers: Transfers
    ) -> None:
        self._device = transfers.device
        self._chosen_profile = config.chosen_profile
        self._machine = machine
        self._agenda = agenda
        self._transfers = transfers
        self._last: Telegram | None = None
        self._asked = -math.inf
        # Until the machine answers, it is what it was the last time.
        code = self._device.facts.get("manufacturer_code")
        self.on_profile: list[Callable[[], None]] = []
        self._use(self._chosen_profile or profile_for(code if isinstance(code, int) else None))
        period = max(config.slow_poll, config.poll)
        self._points = {
            declared: declared.add(self._device, max_age=overdue_after(period))
            for declared in (*_POINTS, *_NETSTAL_POINTS)
        }
        points = list(self._points.values())
        self.step = Step(
            "the identification", self._read, points, before_commands=True, period=period
        )
        agenda.add(self.step)

    def _use(self, profile: Profile) -> None:
        self.profile = profile
        self._machine.dialect = replace(self._machine.dialect, padding=profile.padding)
        for notify in self.on_profile:
            notify()

    async def confirm_if_old(self) -> None:
        if now() > self._asked + TRUST_SECONDS:
            await self.confirm(None)

    async def confirm(self, request: Request | None) -> None:
        """Raises WrongMachine, or withdraws the commands if the machine has been replaced.

        Behind a converter or on a serial line, a machine is swapped without any reconnect.
        """
        with suppress(BadFrame, Refused, Unsupported):  # there is no pin, and nothing to compare
            await self._read(request)

    async def _read(self, request: Request | None = None) -> None:
        self._asked = now()
        try:
            answer = await self._ask(request)
        except (BadFrame, Refused, Unsupported) as error:
            if cause := self._device.check_serial_number(None):
                raise WrongMachine(f"{cause} ({error})") from None
            raise
        if cause := self._compare(answer):
            raise WrongMachine(cause)
        profile = self._chosen_profile or profile_for(answer["manufacturer"])
        if profile is not self.profile:
            self._use(profile)
        self._show(answer, profile)

    async def _ask(self, request: Request | None) -> Telegram:
        """Twice if the answer is damaged or new: a line without a checksum can spoil any byte."""
        machine = self._machine
        with suppress(BadFrame):
            answer = await machine.ask_partly(t.IDENTIFY, request)
            if self._last in (None, answer) and not answer.faults:
                self._last = answer
                return answer
        self._last = await machine.ask_partly(t.IDENTIFY, request)
        return self._last

    def _compare(self, answer: Telegram) -> str:
        """Note whether this is another machine. Returns the cause if the config pins another."""
        device = self._device
        code, text = answer["manufacturer"] or 0, answer["machine_code"]
        serial = serial_number(answer, self._chosen_profile)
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
        self._device.forget_readings()
        self._transfers.cancel()
        for step in self._agenda.steps:
            step.silences, step.ever_answered, step.ever_worked = 0, False, False
        self._agenda.start_over()

    def _show(self, answer: Telegram, profile: Profile) -> None:
        code, version = answer["manufacturer"], answer["version"]
        name = None if code is None else profile.manufacturers.get(code, f"Manufacturer {code:03}")
        edition = None if version is None else f"{version / 10:.1f}"
        values = {
            common.MANUFACTURER: name,
            common.MANUFACTURER_CODE: code,
            common.MACHINE_CODE: answer["machine_code"],
            _PROTOCOL_VERSION: edition,
        }
        if profile.netstal_extensions:
            values |= {declared: _part(answer, part) for declared, part in _NETSTAL_POINTS.items()}
        for declared, point in self._points.items():
            if declared not in values:
                point.fail(Quality.BadNotSupported)
            elif values[declared] is None:
                point.fail(Quality.BadSensorFailure, answer.asked_at)
            else:
                point.set(values[declared], answer.asked_at)
