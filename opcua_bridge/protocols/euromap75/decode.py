"""EtherCAT mailbox and POWERLINK SDO traffic in a capture."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from euromap import BadFrame
from euromap.e75 import objects
from euromap.e75.address import (
    ADDRESS_LIMIT,
    SDO_PORT,
    Address,
    EthercatAddress,
    parse_url,
)
from euromap.e75.ethercat import coe
from euromap.e75.ethercat import frames as ethercat
from euromap.e75.ethercat.overheard import MailReader
from euromap.e75.monitor import describe
from euromap.e75.powerlink import frames as powerlink
from opcua_bridge.protocols.base.decode import (
    Chunk,
    Conversation,
    EthernetEnds,
    Findings,
    Frame,
    Sample,
    Summary,
)
from opcua_bridge.protocols.base.scan import Found, ScanResult

_POWERLINK_ETHERTYPE = 0x88AB
_POWERLINK_NETWORK = "192.168.100."
"""EPSG DS 301: a node's IP address ends in its node ID."""


def _powerlink_nodes(payload: bytes) -> tuple[str, str] | None:
    if not powerlink.is_sdo(payload):
        return None
    return f"{_POWERLINK_NETWORK}{payload[2]}", f"{_POWERLINK_NETWORK}{payload[1]}"


ETHERTYPES: dict[int, EthernetEnds] = {
    ethercat.ETHERTYPE: lambda payload: ("segment", "segment"),
    _POWERLINK_ETHERTYPE: _powerlink_nodes,
}


class Devices(Findings):
    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        """By address, each device with service traffic, and its name if that was read."""
        self.notes: dict[str, str] = {}

    def note(self, address: int, index: int = 0, value: bytes = b"") -> None:
        if 0 < address <= ADDRESS_LIMIT:
            self.names.setdefault(address, "")
            if value and index in (objects.DEVICE_NAME.index, objects.PROFILE_DEVICE_NAME.index):
                self.names[address] = value[:60].rstrip(b"\0").decode("latin-1")

    def summary(self) -> Summary:
        devices = tuple(
            Found(address, "amp", name or "its name is not in the capture")
            for address, name in sorted(self.names.items())
        )
        notes = [*self.notes.values(), *["Keep only the amplifiers in the config."] * bool(devices)]
        return Summary(sorted(self.names), ScanResult({}, devices, "\n".join(notes)))


def recognise(sample: Sample, options: Namespace) -> Conversation[Devices] | None:
    route = sample.route
    if route.medium == "monitor":
        with suppress(ValueError):
            return _Monitored(route.url, parse_url(route.url or ""))
        return None
    if route.ethertype == ethercat.ETHERTYPE:
        return _Ethercat(route.interface)
    if route.medium == "stream" or route.ends is None:
        return None
    if ethercat.ETHERTYPE in (end.port for end in route.ends):  # EtherCAT in UDP has that port
        return _Ethercat("")
    # Who answers commands is the device. Without any, it is who has the port, or spoke second.
    votes: Counter[int] = Counter()
    sdos = [chunk for chunk in sample.chunks if powerlink.is_sdo(chunk.data)]
    for chunk in sdos:
        with suppress(BadFrame):
            if command := powerlink.Frame.decode(chunk.data).command:
                votes[chunk.side if command.reply else 1 - chunk.side] += 1
    has_port = [end.port == SDO_PORT for end in route.ends]
    if 2 * len(sdos) <= len(sample.chunks) or not (votes or any(has_port) or route.ethertype):
        return None
    side = max((0, 1), key=lambda side: (votes[side], has_port[side], side != sdos[0].side))
    device = route.ends[side]
    address = int(device.host.removeprefix(_POWERLINK_NETWORK)) if route.ethertype else 1
    return _Powerlink(f"powerlink://{device._replace(port=device.port or SDO_PORT)}", side, address)


class _Ethercat(Conversation[Devices]):
    score = 1.0

    def __init__(self, interface: str) -> None:
        self.url, self.findings = f"ethercat://{interface}", Devices()
        self._reader = MailReader()
        self._transfers = coe.Transfers()
        self.findings.notes["own"] = "The bridge needs a segment of its own, with no other master."
        try:
            parse_url(self.url)
        except ValueError:
            self.url = "ethercat://eth0"
            self.findings.notes["url"] = "The capture names no usable interface: correct `url`."

    def feed(self, chunk: Chunk) -> Iterator[Frame]:
        for mail in self._reader.read(chunk.data):
            text, message = mail.describe(), mail.message
            if message and not mail.sent:
                self.findings.note(mail.position)
            if message and (whole := self._transfers.add(message)):
                if whole.segmented:
                    name = objects.label(*whole.key)
                    text += f", which completes {name}: {objects.show(whole.data)}"
                self.findings.note(mail.position, whole.key[0], whole.data)
            yield Frame(chunk.time, "request" if mail.sent else "reply", mail.data, text)

    def end(self) -> tuple[()]:
        notes = self.findings.notes
        if count := self._reader.slave_count:
            notes["count"] = f"The segment has {count} slave(s)."
        if self._reader.guessed:
            notes["guessed"] = "The capture lacks the start-up, so the addresses are a guess."
        return ()


class _Powerlink(Conversation[Devices]):
    score = 1.0

    def __init__(self, url: str, device_side: int, address: int) -> None:
        self.url, self.findings = url, Devices()
        self._device_side, self._address = device_side, address
        self._objects: dict[int, tuple[int, int]] = {}
        """By transaction. A reply does not name its object."""

    def feed(self, chunk: Chunk) -> Iterator[Frame]:
        is_reply = chunk.side == self._device_side
        try:
            text, command = (
                powerlink.describe(chunk.data),
                powerlink.Frame.decode(chunk.data).command,
            )
        except BadFrame as error:
            text, command = f"not understood: {error}", None
        self.findings.note(self._address)
        if command and not is_reply:
            if key := command.key:
                self._objects[command.transaction] = key
        elif command and (key := self._objects.get(command.transaction)):
            text = f"{objects.label(*key)}{':' * (not text.startswith(('is', 'written')))} {text}"
            if command.part == powerlink.Part.WHOLE and not command.abort:
                self.findings.note(self._address, key[0], command.data)
        if chunk.data:
            yield Frame(chunk.time, "reply" if is_reply else "request", chunk.data, text)


class _Monitored(Conversation[Devices]):
    """The console's records of any bus are what its monitor decodes."""

    score = 1.0

    def __init__(self, url: str | None, address: Address) -> None:
        self.url, self.findings, self._address = url, Devices(), address

    def feed(self, chunk: Chunk) -> Iterator[Frame]:
        if not chunk.data:
            return
        if isinstance(self._address, EthercatAddress):
            with suppress(BadFrame):
                self.findings.note(coe.Message.decode(chunk.data).station)
        else:
            self.findings.note(1)
        text = describe(self._address, "little", not chunk.side, chunk.data)
        yield Frame(chunk.time, "reply" if chunk.side else "request", chunk.data, text)
