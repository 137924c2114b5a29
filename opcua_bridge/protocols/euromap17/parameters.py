"""The points of a device's parameters: their paths and specs, and the readings that they show."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from euromap import BadFrame
from euromap.e17 import Form, decode_value, encode_value
from euromap.e17.profile import Bit, Parameter
from euromap.e17.records import UNITS, Direction
from euromap.e17.values import Value
from opcua_bridge.model import DataType, Device, Point, PointSpec, Quality
from opcua_bridge.model.command import ENGINEER, OPERATE, Access, Request
from opcua_bridge.model.kinds import channel_folder
from opcua_bridge.model.kinds.peripheral import PARAMETERS, Meaning
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap17.inventory import Inventory

MOVE = replace(ENGINEER, starts_movement=True)
WRITTEN = Quality.UncertainLastUsableValue

UNITS_UNKNOWN = "a write of UN went unanswered, so the units are unknown; write UN again"

_NAMES_KEPT = 200
_PATH = re.compile(r"(?:Parameters|Channels\.(\d\d))\.(\w\w)(\.\w+)?")
_TYPES = {Form.word: DataType.UInt32, Form.text: DataType.String}


@dataclass(frozen=True, slots=True)
class Place:
    mnemonic: str
    channel: int = 0

    @property
    def path(self) -> str:
        folder = f"{channel_folder(self.channel)}." if self.channel else PARAMETERS
        return folder + self.mnemonic


@dataclass(frozen=True, slots=True)
class Bits:
    """A write of some bits of a word, which leaves the others as they are."""

    on: int = 0
    off: int = 0


Write = Callable[[Request, Place, Value | Bits], Awaitable[None]]


class Parameters:
    def __init__(
        self,
        device: Device,
        inventory: Inventory,
        write: Write | None,
        on_units: Callable[[], None],
        on_reading: Callable[[], None],
    ) -> None:
        """Without `write`, every point is read-only."""
        self.write, self.on_units, self.on_reading = write, on_units, on_reading
        self.device = device
        self.inventory = inventory
        configured = inventory.settings.units
        # What UN was last read or written as holds until the config's `units` is edited.
        edited = device.facts.get("configured_units", configured) != configured
        units = configured if edited else device.facts.get("units", configured)
        self.imperial = units == "imperial"
        self.units_unknown = units == "unknown"
        device.remember(units=units, configured_units=configured)
        self.points: dict[Place, Point] = {}
        self.error_bits: dict[Point, str] = {}
        """With the text of each one's alarm."""
        self._bits: dict[Place, dict[int, Point]] = {}
        self._names: dict[str, str] = {}

    def adopt(self, inventory: Inventory) -> None:
        """Define anew each parameter that has a point. Clients keep their tags: none is removed,
        unless the user's config or profile no longer has it."""
        self.inventory = inventory
        self.points, self._bits, self.error_bits = {}, {}, {}
        matches = [match for match in map(_PATH.fullmatch, self.device.points) if match]
        chosen, channels = inventory.settings.parameters, inventory.settings.channels
        for match in matches:
            place = Place(match[2], int(match[1] or 0))
            dropped = chosen is not None and place.mnemonic not in inventory.mnemonics
            if not dropped and (channels is None or place.channel in (0, *channels)):
                self.define(place)
        kept = {*self.points.values(), *(p for bits in self._bits.values() for p in bits.values())}
        for path in sorted((match[0] for match in matches), reverse=True):
            if self.device.points[path] not in kept:
                self.device.remove_point(path)

    def define(self, place: Place) -> Point:
        if place in self.points:
            return self.points[place]
        entry = self.entry(place)
        mask = self.inventory.movement_mask(place.mnemonic)
        writable = self.write is not None and entry.access is not Direction.read
        spec = self._spec(place, entry)
        known = self.device.points.get(place.path)
        if known is not None and known.spec.unit != spec.unit and not known.quality.is_bad:
            known.fail(Quality.BadWaitingForInitialData)  # a number in the unit of before

        def access_for(value: Value) -> Access:
            return MOVE if not isinstance(value, str) and int(value) & mask else OPERATE

        point = self.points[place] = self.device.add_point(
            place.path,
            spec,
            max_age=overdue_after(self.inventory.interval(place.mnemonic)),
            write=partial(self._write_value, place) if writable else None,
            access_for=access_for if mask else None,
            discovered=True,
        )
        self._bits[place] = {
            number: self._define_bit(place, number, bit, writable, bool(mask >> number & 1))
            for number, bit in entry.bits.items()
        }
        return point

    def _define_bit(
        self, place: Place, number: int, bit: Bit, writable: bool, moves: bool
    ) -> Point:
        text = bit.description or bit.name
        spec = PointSpec(
            DataType.Boolean,
            _marked(f"Bit {number}: {text}", bit.assumed),
            meaning=Meaning.error.value if bit.error else bit.meaning,
            assumed=bit.assumed,
        )
        point = self.device.add_point(
            f"{place.path}.{bit.name}",
            spec,
            write=partial(self._write_bit, place, number) if writable else None,
            access=MOVE if moves else OPERATE,
            discovered=True,
        )
        if spec.meaning == Meaning.error:
            self.error_bits[point] = f"channel {place.channel}: {text}" if place.channel else text
        return point

    async def _write_value(self, place: Place, request: Request, value: Value) -> None:
        assert self.write
        await self.write(request, place, value)

    async def _write_bit(self, place: Place, number: int, request: Request, on: bool) -> None:
        assert self.write
        await self.write(request, place, Bits(on=1 << number) if on else Bits(off=1 << number))

    def entry(self, place: Place) -> Parameter:
        return self.inventory.profile.parameter(place.mnemonic)

    def _spec(self, place: Place, entry: Parameter) -> PointSpec:
        scale = entry.scale(self.imperial)
        text = ": ".join(filter(None, (entry.name.strip(), entry.description)))
        return PointSpec(
            _TYPES.get(entry.type, DataType.Double),
            _marked(text or f"{place.mnemonic}, which no profile explains", entry.assumed),
            scale.unit.strip(),
            scale.limits,
            meaning=entry.meaning,
            assumed=entry.assumed,
        )

    def encode(self, value: Value, form: Form) -> str:
        if isinstance(value, str):
            value = self.as_it_came(value)
        return encode_value(value, form, sign_leads=self.inventory.profile.sign_leads)

    def decode(self, field: str, form: Form) -> Value:
        return decode_value(field, form, sign_leads=self.inventory.profile.sign_leads)

    def as_it_came(self, name: str) -> str:
        """The name with the leading blanks that the device gave it, which its point leaves out."""
        return self._names.get(name, name)

    def note_name(self, field: str) -> None:
        name = field.strip(" ")
        self._names.pop(name, None)
        self._names[name] = field.rstrip(" ")
        if len(self._names) > _NAMES_KEPT:
            del self._names[next(iter(self._names))]

    def follows_units(self, place: Place) -> bool:
        entry = self.entry(place)
        return entry.scale(imperial=True).unit != entry.scale(imperial=False).unit

    def lacks_units(self, place: Place) -> bool:
        """Whether the parameter's unit depends on UN, and that is unknown."""
        return self.units_unknown and self.follows_units(place)

    def show(
        self,
        place: Place,
        field: str,
        at: float,
        max_age: float | None = None,
        *,
        written: bool = False,
        certain: bool = True,
    ) -> None:
        """A reading, as its eight characters, and the `time.time()` at which it was asked for.

        A value that another master has `written` gets a status of its own when it is overdue.
        """
        point = self.define(place)
        overdue = WRITTEN if written else Quality.UncertainNoCommunicationLastUsableValue
        quality, point.overdue = Quality.Good if certain else overdue, overdue
        if max_age is not None:
            point.max_age = max_age
        if self.lacks_units(place):
            if point.quality is not Quality.BadConfigurationError:
                self.device.report(UNITS_UNKNOWN)
            self.fail(place, Quality.BadConfigurationError)
            return
        try:
            value = self.decode(field, self.entry(place).type)
        except BadFrame as error:
            if point.quality is not Quality.BadSensorFailure:
                self.device.report(f"{place.path}: {error}; if that is normal, set its `type`")
            self.fail(place, Quality.BadSensorFailure)
            return
        if isinstance(value, str):
            self.note_name(field)
        point.set(value, at, quality)
        for number, bit in self._bits[place].items():
            bit.max_age, bit.overdue = point.max_age, overdue
            bit.set(bool(int(value) >> number & 1), at, quality)
        if place == Place(UNITS) and value in (0, 1) and certain:
            self.set_units(imperial=value == 1)
        self.on_reading()

    def forget_device(self) -> None:
        """Another device has taken the address."""
        self._names.clear()
        self.set_units(imperial=self.inventory.settings.units == "imperial")

    def doubt_units(self) -> None:
        """The device may have changed its units. That lasts until UN is read or written."""
        self.units_unknown = True
        self.device.remember(units="unknown")
        for place in filter(self.lacks_units, self.points):
            self.fail(place, Quality.BadConfigurationError)
        self.device.report(UNITS_UNKNOWN)

    def set_units(self, *, imperial: bool) -> None:
        self.device.remember(units="imperial" if imperial else "metric")
        was_unknown, self.units_unknown = self.units_unknown, False
        if imperial != self.imperial or was_unknown:
            self.imperial = imperial
            self.adopt(self.inventory)
            self.on_units()

    def family(self, place: Place) -> list[Point]:
        """The point and those of its bits."""
        return [self.define(place), *self._bits[place].values()]

    def fail(self, place: Place, quality: Quality) -> None:
        for point in self.family(place):
            point.fail(quality)
        self.on_reading()


def _marked(text: str, assumed: bool) -> str:
    return f"{text} (meaning assumed)" if assumed else text
