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
from euromap.e17.profile import Profile, is_known, profile_for, type_name
from euromap.e17.records import STANDARD_QUESTION, UNITS
from euromap.e17.values import ENCODING
from opcua_bridge.model import Device, Kind
from opcua_bridge.model.kinds.peripheral import TYPE_NAME
from opcua_bridge.protocols.euromap17.config import E17Device
from opcua_bridge.protocols.euromap17.port import Port

T = TypeVar("T")

UNKNOWN_TYPE = 0
_TEMPERATURE_CONTROLLER = 101
"""The type whose mnemonics clauses 1.2.4 and 12 use as their examples."""


def describe(said: Identification) -> str:
    """All that tells one device from another: EUROMAP 17 has no serial number."""
    version = said.version.strip()
    return f"type {said.device_type:03}, manufacturer {said.manufacturer:03}, version {version!r}"


@dataclass(frozen=True)
class Inventory:
    settings: E17Device
    device_type: int
    channels: tuple[int, ...] = ()
    listed: tuple[str, ...] | None = None
    """DM's mnemonics; None if the device would not say."""
    extensions: tuple[Extension, ...] | None = None
    said: Identification | None = None
    """The last answer to DI."""
    given: frozenset[str] = frozenset()
    """Which of DI, DM, DE and CN the device is known to answer."""
    missed: frozenset[str] = frozenset()
    """Which of them a passing fault kept from us, so that another try may bring them."""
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
                    guessed += profile_for(_TEMPERATURE_CONTROLLER).parameters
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

    @property
    def kind(self) -> Kind:
        """One type stands for temperature control units and hot runners alike."""
        if self.device_type != _TEMPERATURE_CONTROLLER:
            return Kind.other
        return Kind.hot_runner if self.channels else Kind.temperature_controller

    @property
    def slow_interval(self) -> float:
        """Seconds between two looks at something that seldom changes."""
        return max(self.settings.slow_poll, self.settings.poll, 1.0)

    def interval(self, mnemonic: str) -> float:
        """Seconds between two reads of a parameter."""
        rate = self.profile.parameter(mnemonic).poll
        if isinstance(rate, str):
            return max(self.settings.poll, self.settings.slow_poll if rate == "slow" else 0)
        return rate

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
            identification=self.said.pack().decode(ENCODING) if self.said else "",
            given=",".join(sorted(self.given)),
            mnemonics="".join(self.listed or ()),
            **{TYPE_NAME: type_name(self.device_type)},
            channels=len(self.channels),
            channel_numbers=",".join(map(str, self.channels)),
            extensions=b"".join(one.pack() for one in self.extensions or ()).decode(ENCODING),
        )

    @classmethod
    def recall(cls, device: Device, settings: E17Device) -> Self:
        """What is known before the device has answered."""
        facts = device.facts
        numbers = str(facts.get("channel_numbers", "")).split(",")
        said = str(facts.get("identification", "")).encode(ENCODING)
        return cls(
            settings,
            int(facts.get("device_type") or settings.type or UNKNOWN_TYPE),
            tuple(int(number) for number in numbers if number),
            parse_mnemonics(str(facts.get("mnemonics", "")).encode(ENCODING)) or None,
            said=Identification.parse(said) if said else None,
            given=frozenset(filter(None, str(facts.get("given", "")).split(","))),
            extensions=parse_extensions(str(facts.get("extensions", "")).encode(ENCODING)),
            identified=bool(facts.get("identified")),
        )


async def discover(
    port: Port, before: Inventory, on_identification: Callable[[Identification], object]
) -> Inventory:
    """Ask the device what it has. Raises Gone."""
    settings = before.settings
    missed: set[str] = set()
    given = set(before.given)

    async def upload(mnemonic: str, parse: Callable[[bytes], T]) -> T | None:
        try:
            result = parse(await port.upload(mnemonic))
        except (Refused, Unsupported, DeviceBusy, BadFrame) as error:
            refused = isinstance(error, Refused)
            passing = isinstance(error, DeviceBusy) or (port.master.troubled and not refused)
            if passing or mnemonic in given:
                missed.add(mnemonic)
            if not refused:
                port.device.report(f"{mnemonic}: {error}")
            return None
        given.add(mnemonic)
        return result

    said = await upload("DI", Identification.parse)
    if said:
        on_identification(said)
        if before.said and said != before.said:
            given.intersection_update({"DI"})
            if describe(said) != describe(before.said):
                before = Inventory(settings, UNKNOWN_TYPE)
    listed = await upload("DM", parse_mnemonics) if settings.parameters is None else None
    extensions: tuple[Extension, ...] | None = ()
    if said is None or said.extensions:
        count = said.extensions if said else None
        extensions = await upload("DE", partial(parse_extensions, count=count))
    channels = settings.channels
    if channels is None and (said is None or said.channels):
        channels = await upload("CN", parse_channels)
    # What a passing fault kept from us is taken to be as it was.
    if "DM" in missed:
        listed = before.listed
    if "DE" in missed:
        extensions = before.extensions or None
    if "CN" in missed:
        channels = before.channels or None
    if channels is None and said:
        channels = tuple(range(1, said.channels + 1))
    device_type = said.device_type if said else UNKNOWN_TYPE
    if not is_known(device_type):
        device_type = settings.type or device_type
    # Without its type a device would lose nodes, and others would change their data type.
    recalled = not (said or device_type) and (before.identified or "DI" in missed)
    return Inventory(
        settings,
        before.device_type if recalled else device_type,
        tuple(channel for channel in channels or () if channel),
        listed,
        extensions,
        said or before.said,
        frozenset(given),
        frozenset(missed),
        identified=before.identified if recalled else said is not None,
        type_recalled=recalled,
    )


async def has_changed(port: Port, inventory: Inventory, mnemonic: str) -> bool:
    """Whether the list in DM or CN differs from the inventory's. Raises Gone."""
    settings = inventory.settings
    configured = settings.parameters if mnemonic == "DM" else settings.channels
    if configured is not None or mnemonic not in inventory.given - inventory.missed:
        return False
    try:
        data = await port.upload(mnemonic, tries=2)
        if mnemonic == "DM":
            return parse_mnemonics(data) != inventory.listed
        return tuple(filter(None, parse_channels(data))) != inventory.channels
    except (Refused, Unsupported, DeviceBusy, BadFrame):
        return False
