"""What a device has: by its own word (DI, DM, DE, CN), else by its config and profile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, TypeVar

from euromap import BadFrame, Refused, Unsupported
from euromap.e17 import (
    DeviceBusy,
    Extension,
    Identification,
    handling,
    parse_channels,
    parse_extensions,
    parse_mnemonics,
)
from euromap.e17.frames import BLOCK_MNEMONICS
from euromap.e17.profile import Profile, is_known, manufacturer_name, profile_for, type_name
from euromap.e17.records import STANDARD_QUESTION, UNITS
from euromap.e17.values import ENCODING
from opcua_bridge.config.e17 import E17Device
from opcua_bridge.mirror.e17.port import Port
from opcua_bridge.model import DataType, Device, PointSpec, Quality

T = TypeVar("T")

UNKNOWN_TYPE = 0
_USUAL_TYPE = 101
"""The type whose mnemonics clauses 1.2.4 and 12 use as their examples."""

_IDENTIFICATION = {
    "DeviceType": PointSpec(DataType.UInt32, "The type's number in EUROMAP 17"),
    "DeviceTypeName": PointSpec(DataType.String, "What that number stands for"),
    "Channels": PointSpec(DataType.UInt32, "How many channels the device has"),
    "ProtocolVersion": PointSpec(DataType.String, "The version of EUROMAP 17 that it speaks"),
    "Version": PointSpec(DataType.String, "The manufacturer's own protocol version"),
}


@dataclass(frozen=True)
class Inventory:
    settings: E17Device
    device_type: int
    channels: tuple[int, ...] = ()
    listed: tuple[str, ...] | None = None
    """DM's mnemonics; None if the device would not say."""
    extensions: tuple[Extension, ...] | None = None
    unsure: bool = False
    """The line or a busy device kept something from us that another try may bring."""
    identified: bool = False
    """The type came from DI, now or earlier."""
    type_recalled: bool = False
    """The device at this address had the type, but it may be another by now."""

    @cached_property
    def profile(self) -> Profile:
        return profile_for(self.device_type, self.extensions or (), self.settings.profile)

    @cached_property
    def named(self) -> tuple[str, ...]:
        """The mnemonics that get a node even if the device refuses to show them."""
        if self.settings.parameters is not None:
            return self._parameters(*self.settings.parameters)
        own = (extension.mnemonic for extension in self.extensions or ())
        return self._parameters(*self.listed or (), *own)

    @cached_property
    def mnemonics(self) -> tuple[str, ...]:
        """All that are worth asking for."""
        guessed: list[str] = []
        if self.is_handling:
            guessed += (handling.STATUS_WORD, handling.MODE_WORD, handling.ACTIVE_PROGRAM)
        if self.settings.parameters is None:
            if not self.listed:
                guessed += self.profile.parameters
                if not (self.is_handling or self.settings.profile):
                    guessed += profile_for(_USUAL_TYPE).parameters
            elif self.extensions is None and self.settings.profile:
                guessed += self.settings.profile.parameters
        return self._parameters(*self.named, *guessed)

    def _parameters(self, *mnemonics: str) -> tuple[str, ...]:
        transfers = self.profile.transfers
        services = {STANDARD_QUESTION, transfers.upload, transfers.download, *BLOCK_MNEMONICS}
        # A mnemonic becomes part of a path, so one with a sign in it is left out.
        usable = (m for m in (UNITS, *mnemonics) if m.isalnum() and m not in services)
        return tuple(dict.fromkeys(usable))

    @property
    def is_handling(self) -> bool:
        return self.device_type == handling.DEVICE_TYPE

    def places(self, mnemonic: str) -> tuple[int, ...]:
        """The channels on which `mnemonic` may exist; 0 is the device itself."""
        scope = self.profile.parameter(mnemonic).scope
        if scope == "device" or not self.channels:
            return (0,)
        return self.channels if scope == "channel" else (0, *self.channels)

    def movement_mask(self, mnemonic: str) -> int:
        """The bits that can start a movement. A device of unknown type may be a handling device."""
        bits = self.profile.parameter(mnemonic).bits
        mask = sum(1 << number for number, bit in bits.items() if bit.starts_movement)
        unknown = self.type_recalled or not is_known(self.device_type)
        if mnemonic == handling.MODE_WORD and (self.is_handling or unknown):
            mask |= handling.START_CYCLE
        return mask

    def remember(self, device: Device) -> None:
        device.remember(
            device_type=self.device_type,
            identified=self.identified,
            type_name=type_name(self.device_type),
            channels=len(self.channels),
            channel_numbers=",".join(map(str, self.channels)),
            extensions=b"".join(one.pack() for one in self.extensions or ()).decode(ENCODING),
        )

    @classmethod
    def recall(cls, device: Device, settings: E17Device) -> Self:
        """What is known before the device has answered."""
        facts = device.facts
        numbers = str(facts.get("channel_numbers", "")).split(",")
        return cls(
            settings,
            int(facts.get("device_type") or settings.type or UNKNOWN_TYPE),
            tuple(int(number) for number in numbers if number),
            extensions=parse_extensions(str(facts.get("extensions", "")).encode(ENCODING)),
            identified=bool(facts.get("identified")),
        )


def add_identification(device: Device) -> None:
    for name, spec in _IDENTIFICATION.items():
        device.add_point(f"Identification.{name}", spec)


async def discover(port: Port, before: Inventory) -> Inventory:
    """Raises Gone. Else the device is online now, and shows its identification."""
    settings = before.settings
    missed: set[str] = set()

    async def upload(mnemonic: str, parse: Callable[[bytes], T]) -> T | None:
        try:
            return parse(
                await port.ask(lambda p: port.master.upload(port.address, mnemonic, patience=p))
            )
        except Refused:
            return None
        except (Unsupported, DeviceBusy, BadFrame) as error:
            if isinstance(error, DeviceBusy) or port.master.troubled:
                missed.add(mnemonic)
            port.device.report(f"{mnemonic}: {error}")
            return None

    said = await upload("DI", Identification.parse)
    listed = await upload("DM", parse_mnemonics) if settings.parameters is None else None
    extensions: tuple[Extension, ...] | None = ()
    if said is None or said.extensions:
        count = said.extensions if said else None
        extensions = await upload("DE", partial(parse_extensions, count=count))
    channels = settings.channels
    if channels is None and (said is None or said.channels):
        channels = await upload("CN", parse_channels)
    # What a passing fault kept from us is taken to be as it was.
    if "DE" in missed:
        extensions = before.extensions or None
    if "CN" in missed:
        channels = before.channels or None
    if channels is None and said:
        channels = tuple(range(1, said.channels + 1))
    if channels is not None:
        channels = tuple(channel for channel in channels if channel)
    device_type = said.device_type if said else UNKNOWN_TYPE
    if not is_known(device_type):
        device_type = settings.type or device_type
    port.device.go_online()
    _identify(port.device, said, device_type, channels)
    # Without its type a device would lose nodes, and others would change their data type.
    recalled = not (said or device_type) and (before.identified or "DI" in missed)
    return Inventory(
        settings,
        before.device_type if recalled else device_type,
        channels or (),
        listed,
        extensions,
        unsure=bool(missed),
        identified=before.identified if recalled else said is not None,
        type_recalled=recalled,
    )


def _identify(
    device: Device, said: Identification | None, device_type: int, channels: tuple[int, ...] | None
) -> None:
    values: dict[str, str | int] = {"DeviceTypeName": type_name(device_type)}
    if channels is not None:
        values["Channels"] = len(channels)
    if device_type:
        values["DeviceType"] = device_type
    if said:
        values["Manufacturer"] = manufacturer_name(said.manufacturer)
        values["ManufacturerCode"] = said.manufacturer
        values["Channels"] = said.channels
        values["ProtocolVersion"] = f"{said.protocol_version / 10:.1f}"
        values["Version"] = said.version.strip()
    for name in ("Manufacturer", "ManufacturerCode", *_IDENTIFICATION):
        point = device.points[f"Identification.{name}"]
        point.set(values[name]) if name in values else point.fail(Quality.BadNotSupported)
