"""A write to a parameter: the guards, the exchange and the reading back."""

from collections.abc import Callable
from dataclasses import replace

from euromap import Busy, EuromapError, LinkDown, NoAnswer, within
from euromap.e17 import Form, Patience, decode_value, encode_value, handling
from euromap.e17.records import UNITS, Direction
from euromap.e17.values import Value
from opcua_bridge.mirror.e17.parameters import Bits, Parameters, Place
from opcua_bridge.mirror.e17.port import Port, Work
from opcua_bridge.mirror.errors import as_command_error
from opcua_bridge.model import CommandError, Quality, Request, Role


class Writer:
    def __init__(
        self, port: Port, parameters: Parameters, refresh: Callable[[Place], None]
    ) -> None:
        self._port = port
        self._parameters = parameters
        self._refresh = refresh

    async def write(
        self, request: Request, place: Place, value: Value | Bits, guard: Work[None] | None = None
    ) -> None:
        """The `guard` runs just before, with no other exchange between."""
        if guard is None and place == Place(handling.ACTIVE_PROGRAM):
            guard = self.refuse_while_producing
        parameters = self._parameters
        form, imperial = parameters.entry(place).type, parameters.imperial
        if not isinstance(value, Bits):
            with as_command_error():
                encode_value(value, form)

        async def work(patience: Patience) -> None:
            if parameters.imperial != imperial and form is Form.number:
                raise CommandError(Quality.BadInvalidState, "the units changed; nothing was sent")
            if guard:
                await guard(patience)
            mask = parameters.inventory.movement_mask(place.mnemonic)
            if isinstance(value, Bits):
                word = await self.read_word(place, patience)
                sent: Value = word & ~mask & ~value.off | value.on
            else:
                sent = value
            if not isinstance(sent, str) and int(sent) & mask:
                self._check_movement(request)
                patience = replace(patience, repeat=False)
            await self._send(place, sent, form, patience)

        await self._port.command(request, work)

    def _check_movement(self, request: Request) -> None:
        """Again: the device may have turned out to be a handling device since it was admitted."""
        if request.caller.role < Role.engineer or not self._port.device.remote_start:
            raise CommandError(
                Quality.BadUserAccessDenied,
                "this can start a movement, and needs an engineer and `remote_start: true`",
            )

    async def _send(self, place: Place, value: Value, form: Form, patience: Patience) -> None:
        port = self._port

        async def send() -> None:
            await port.master.write(
                port.address, place.mnemonic, value, place.channel, form=form, patience=patience
            )

        try:
            await send()
            shown = await self._read_back(place)
            differs = shown not in (None, decode_value(encode_value(value, form), form))
            if differs and patience.repeat and port.master.troubled:
                # The device set its own value, or the ACK was noise: a second one tells. Not on a
                # sound line, for a parameter that resets itself would be triggered twice.
                try:
                    await send()
                except (Busy, LinkDown) as error:
                    raise NoAnswer(f"{place.path} reads {shown} after an ACK; {error}") from None
                shown = await self._read_back(place)
        except NoAnswer:
            self._doubt(place)
            raise
        if shown is None and place == Place(UNITS):
            self._parameters.told_imperial = bool(value)
            self._parameters.set_units(imperial=bool(value))

    async def _read_back(self, place: Place) -> Value | None:
        """The write stands, whatever becomes of this."""
        if self._parameters.entry(place).access is Direction.write:
            return None
        try:
            return await self.read(place, Patience(within(1.5 * self._port.master.timing.timeout)))
        except EuromapError:
            self._doubt(place)
            return None

    def _doubt(self, place: Place) -> None:
        """The device may hold another value than its point shows."""
        for point in self._parameters.family(place):
            point.expire()
        self._refresh(place)

    async def read(self, place: Place, patience: Patience, form: Form | None = None) -> Value:
        """A fresh reading, which the point shows too."""
        port = self._port
        (field,) = await port.master.read_fields(
            port.address, place.mnemonic, place.channel, patience=patience
        )
        if place in self._parameters.points:
            self._parameters.show(place, field)
        return decode_value(field, form or self._parameters.entry(place).type)

    async def read_word(self, place: Place, patience: Patience) -> int:
        try:
            return int(await self.read(place, patience, Form.word))
        except NoAnswer as error:
            raise CommandError(
                Quality.BadNoCommunication, f"{error}; nothing was written"
            ) from None

    async def refuse_while_producing(self, patience: Patience) -> None:
        """13.2 step 3."""
        if self._parameters.inventory.is_handling:
            check_not_producing(await self.read_word(Place(handling.STATUS_WORD), patience))

    async def refuse_away_from_home(self, patience: Patience) -> None:
        """13.3 step 8."""
        if not await self.read_word(Place(handling.STATUS_WORD), patience) & handling.HOME_POSITION:
            raise CommandError(Quality.BadInvalidState, "the handling device is not at home")


def check_not_producing(status_word: int) -> None:
    if status_word & handling.PRODUCING:
        raise CommandError(Quality.BadInvalidState, "the handling device is producing")
