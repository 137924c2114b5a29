"""A write to a parameter: the guards, the exchange and the reading back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from euromap import Busy, EuromapError, LinkDown, NoAnswer, Refused
from euromap.e17 import Form, Patience, handling
from euromap.e17.records import UNITS, Direction
from euromap.e17.values import Value
from opcua_bridge.model import CommandError, Quality, Request, Role
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.protocols.euromap17.identity import Identity
from opcua_bridge.protocols.euromap17.parameters import UNITS_UNKNOWN, Bits, Parameters, Place
from opcua_bridge.protocols.euromap17.port import Port, Work

_UNITS_SECONDS = 1.5
"""An older reading of UN is repeated before a write whose unit depends on it."""


@dataclass(eq=False, repr=False)
class Writer:
    _port: Port
    _parameters: Parameters
    _identity: Identity
    _refresh: Callable[[Place], None]
    _on_refusal: Callable[[], None]
    _start_guard: Work[None]
    """It runs before every write that can start a movement."""

    async def write(
        self, request: Request, place: Place, value: Value | Bits, guard: Work[None] | None = None
    ) -> None:
        """The `guard` runs just before, with no other request to the device between."""
        if guard is None and place == Place(handling.ACTIVE_PROGRAM):
            guard = self.refuse_while_producing
        port, parameters = self._port, self._parameters
        form, imperial = parameters.entry(place).type, parameters.imperial
        if not isinstance(value, Bits):
            with as_command_error():
                parameters.encode(value, form)
        units = parameters.points.get(Place(UNITS))
        units_age = time.time() - units.source_time if units and not units.quality.is_bad else 0
        check_units = units_age > _UNITS_SECONDS and parameters.follows_units(place)

        async def work(patience: Patience) -> None:
            if check_units:
                await self.read_before_write(Place(UNITS), patience)
            if parameters.imperial != imperial and form is Form.number:
                raise CommandError(Quality.BadInvalidState, "the units changed; nothing was sent")
            if parameters.lacks_units(place):
                raise CommandError(Quality.BadInvalidState, UNITS_UNKNOWN)
            mask = parameters.inventory.movement_mask(place.mnemonic)
            if isinstance(value, Bits):
                word = await self.read_word(place, patience)
                sent: Value = word & ~mask & ~value.off | value.on
            else:
                sent = value
            moves = await self._may_move(place, sent, patience)
            if moves:
                self._check_movement(request)
                port.starts_movement = True
            for check in (guard, self._start_guard if moves else None):
                if check:
                    await check(patience)
            # A word's bits may be triggers, and a damaged response may have been its ACK.
            patience = replace(patience, repeat=not moves, repeat_after_noise=form is not Form.word)
            await self._send(place, sent, form, patience)

        await port.command(request, work)

    async def _may_move(self, place: Place, value: Value, patience: Patience) -> bool:
        """Whether the value can start a movement. A robot may have taken the device's place."""
        if isinstance(value, str):
            return False
        inventory = self._parameters.inventory
        moves = bool(int(value) & inventory.movement_mask(place.mnemonic))
        is_mode_word = place.mnemonic == handling.MODE_WORD
        starts_robot = is_mode_word and bool(int(value) & handling.START_CYCLE)
        # A device that has never answered DI is asked only if that can tighten the guard.
        ask = (moves or is_mode_word) if inventory.said else (starts_robot and not moves)
        if ask and not await self._identity.confirm(patience):
            return moves or starts_robot
        return moves

    def _check_movement(self, request: Request) -> None:
        """Again: the device may have turned out to be a handling device since it was admitted."""
        if not request.caller.may_move:
            cause = "this can start a movement, so it does not run through a tag"
            raise CommandError(Quality.BadNotExecutable, cause)
        if request.caller.role < Role.engineer or not self._port.device.remote_start:
            raise CommandError(
                Quality.BadUserAccessDenied,
                "this can start a movement, and needs an engineer and `remote_start: true`",
            )

    async def _send(self, place: Place, value: Value, form: Form, patience: Patience) -> None:
        """Write and read back."""
        port, parameters = self._port, self._parameters
        field = parameters.encode(value, form)
        counters = port.master.counters[port.address]
        bad_frames = counters.bad_frames

        async def send() -> None:
            await port.master.write(
                port.address,
                place.mnemonic,
                field,
                place.channel,
                form=Form.text,
                patience=patience,
            )

        try:
            await send()
            shown = await self._read_back(place, patience)
            differs = shown not in (None, parameters.decode(field, form))
            noisy = counters.bad_frames > bad_frames
            if differs and noisy and patience.repeat and patience.repeat_after_noise:
                # The device set its own value, or the ACK was noise: a second one tells. Not after
                # a clean exchange, for a parameter that resets itself would be triggered twice.
                try:
                    await send()
                except (Busy, LinkDown) as error:
                    raise NoAnswer(f"{place.path} reads {shown} after an ACK; {error}") from None
                shown = await self._read_back(place, patience)
        except NoAnswer:
            self._doubt(place)
            if place == Place(UNITS) and bool(value) != parameters.imperial:
                parameters.doubt_units()
            raise
        except Refused:
            self._on_refusal()
            raise
        if shown is None and place == Place(UNITS):
            parameters.set_units(imperial=bool(value))

    async def _read_back(self, place: Place, patience: Patience) -> Value | None:
        """The value, if it comes. The write stands, whatever becomes of this."""
        entry = self._parameters.entry(place)
        if entry.access is Direction.write:
            return None
        try:
            field = await self.read(place, Patience(retries=1, sharing=patience.sharing))
            return self._parameters.decode(field, entry.type)
        except EuromapError:
            self._doubt(place)
            return None

    def _doubt(self, place: Place) -> None:
        """The device may hold another value than its point shows."""
        for point in self._parameters.family(place):
            point.expire()
        self._refresh(place)

    async def read(self, place: Place, patience: Patience) -> str:
        """Within a command: eight fresh characters, which the point shows too."""
        port, at = self._port, time.time()
        (field,) = await port.master.read_fields(
            port.address, place.mnemonic, place.channel, patience=patience
        )
        if place in self._parameters.points:
            self._parameters.show(place, field, at)
        return field

    async def read_before_write(self, place: Place, patience: Patience) -> str:
        try:
            return await self.read(place, patience)
        except NoAnswer as error:
            raise CommandError(
                Quality.BadNoCommunication, f"{error}; nothing was written"
            ) from None

    async def read_word(self, place: Place, patience: Patience) -> int:
        field = await self.read_before_write(place, patience)
        return int(self._parameters.decode(field, Form.word))

    async def refuse_while_producing(self, patience: Patience) -> None:
        """13.2 step 3. Any other device must still be what it was, and so no handling device."""
        inventory = self._parameters.inventory
        if inventory.is_handling:
            check_not_producing(await self.read_word(Place(handling.STATUS_WORD), patience))
        elif inventory.said:
            await self._identity.confirm(patience)

    async def refuse_away_from_home(self, patience: Patience) -> None:
        """The device must report its home position (13.3 step 8)."""
        if not await self.read_word(Place(handling.STATUS_WORD), patience) & handling.HOME_POSITION:
            raise CommandError(Quality.BadInvalidState, "the handling device is not at home")


def check_not_producing(status_word: int) -> None:
    if status_word & handling.PRODUCING:
        raise CommandError(Quality.BadInvalidState, "the handling device is producing")
