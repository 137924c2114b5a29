"""The packets of MQTT 3.1.1 and 5.0 that a client needs which only publishes. No I/O.

aiomqtt passes on neither a broker's limits nor its reason for a refusal, and the uplink needs both.
The clauses are those of MQTT 5.0. A packet that cannot be decoded raises ValueError.
"""

from enum import IntEnum
from typing import NamedTuple

from opcua_bridge.store.outbox import Message

V3, V5 = 4, 5
"""The protocol levels (3.1.2.2)."""
CONNACK, PUBACK, PINGRESP, DISCONNECT = 2, 4, 13, 14
PING, GOODBYE = b"\xc0\x00", b"\xe0\x00"
_LARGEST_PACKET = 268_435_455


class Reason(IntEnum):
    """The reason codes of a refusal (2.4). The names are shown to the user."""

    Unspecified_error = 0x80
    Malformed_packet = 0x81
    Protocol_error = 0x82
    Implementation_specific_error = 0x83
    Unsupported_protocol_version = 0x84
    Client_identifier_not_valid = 0x85
    Bad_user_name_or_password = 0x86
    Not_authorized = 0x87
    Server_unavailable = 0x88
    Server_busy = 0x89
    Banned = 0x8A
    Server_shutting_down = 0x8B
    Bad_authentication_method = 0x8C
    Keep_alive_timeout = 0x8D
    Session_taken_over = 0x8E
    Topic_name_invalid = 0x90
    Receive_maximum_exceeded = 0x93
    Packet_too_large = 0x95
    Message_rate_too_high = 0x96
    Quota_exceeded = 0x97
    Administrative_action = 0x98
    Payload_format_invalid = 0x99
    Retain_not_supported = 0x9A
    QoS_not_supported = 0x9B
    Use_another_server = 0x9C
    Server_moved = 0x9D
    Connection_rate_exceeded = 0x9F
    Maximum_connect_time = 0xA0


_V3_REFUSALS = {1: 0x84, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}
"""The return codes of 3.1.1's CONNACK, as reason codes."""

# The bytes of each property's value (2.2.2.2). The others are a string, or a pair of them.
_PROPERTY_BYTES = {0x11: 4, 0x27: 4, 0x13: 2, 0x21: 2, 0x22: 2}
_PROPERTY_BYTES |= dict.fromkeys((0x24, 0x25, 0x28, 0x29, 0x2A), 1)
_USER_PROPERTY = 0x26


class Terms(NamedTuple):
    """What a connection uses of MQTT."""

    version: int = V5
    retain: bool = True
    qos: int = 1
    will: bool = True


class Welcome(NamedTuple):
    """A CONNACK (3.2), with the standard's values for what the broker leaves out."""

    reason: int
    receive_maximum: int = 65535
    qos: int = 1
    retain: bool = True
    packet_bytes: int = _LARGEST_PACKET
    keepalive: int = 0


def describe(reason: int) -> str:
    known = reason in tuple(Reason)
    return Reason(reason).name.replace("_", " ") if known else f"reason code {reason:#04x}"


def size_of(message: Message) -> int:
    """Its PUBLISH is no larger. Topics and payloads are ASCII."""
    return len(message.topic) + len(message.payload) + 10


def _packet(first: int, body: bytes) -> bytes:
    head, rest = bytearray([first]), len(body)
    while rest > 127:
        head.append(rest & 127 | 128)
        rest >>= 7
    return bytes([*head, rest]) + body


def _text(text: str) -> bytes:
    data = text.encode(errors="surrogateescape")
    return len(data).to_bytes(2) + data


def connect(
    terms: Terms, client: str, will: Message, user: str | None, password: str | None, keepalive: int
) -> bytes:
    """With a clean session (3.1)."""
    no_properties = b"\0" * (terms.version == V5)
    flags, payload = 0x02, _text(client)
    if terms.will:
        flags |= 0x04 | terms.qos << 3 | terms.retain << 5
        payload += no_properties + _text(will.topic) + _text(will.payload)
    for flag, value in ((0x80, user), (0x40, password)):
        if value is not None:
            flags |= flag
            payload += _text(value)
    head = _text("MQTT") + bytes([terms.version, flags]) + keepalive.to_bytes(2) + no_properties
    return _packet(0x10, head + payload)


def publish(terms: Terms, message: Message, packet_id: int) -> bytes:
    """See 3.3."""
    head = _text(message.topic) + packet_id.to_bytes(2) * terms.qos + b"\0" * (terms.version == V5)
    flags = terms.qos << 1 | (message.retain and terms.retain)
    return _packet(0x30 | flags, head + message.payload.encode())


def variable_integer(data: bytes) -> tuple[int, int] | None:
    """Its value and its length (1.5.5), or None if `data` ends before it does."""
    for length, byte in enumerate(data[:4], 1):
        if byte < 128:
            return sum((each & 127) << 7 * n for n, each in enumerate(data[:length])), length
    if len(data) >= 4:
        raise ValueError("a length has more than four bytes")
    return None


def welcome(body: bytes, version: int) -> Welcome:
    if len(body) < 2:
        raise ValueError("a CONNACK is too short")
    reason = _V3_REFUSALS.get(body[1], body[1])
    if reason or version == V3:
        return Welcome(reason)
    if len(body) == 2:  # the answer of 3.1.1, from a broker that did not look at the version
        return Welcome(Reason.Unsupported_protocol_version)
    found, usual = _numeric_properties(body[2:]), Welcome(0)
    return Welcome(
        reason,
        found.get(0x21) or usual.receive_maximum,
        min(found.get(0x24, usual.qos), 1),
        bool(found.get(0x25, usual.retain)),
        found.get(0x27) or usual.packet_bytes,
        found.get(0x13, usual.keepalive),
    )


def _numeric_properties(data: bytes) -> dict[int, int]:
    length, at = variable_integer(data) or (len(data), 1)
    end, found = at + length, {}
    while at < min(end, len(data)):
        key, at = data[at], at + 1
        if size := _PROPERTY_BYTES.get(key):
            found[key], at = int.from_bytes(data[at : at + size]), at + size
        else:
            for _ in range(2 if key == _USER_PROPERTY else 1):
                at += 2 + int.from_bytes(data[at : at + 2])
    if at != end or end > len(data):
        raise ValueError("a packet's properties do not match their length")
    return found


def acknowledgement(body: bytes) -> tuple[int, int]:
    """A PUBACK's packet id, and its reason code if that is a refusal, or else 0 (3.4)."""
    if len(body) < 2:
        raise ValueError("a PUBACK is too short")
    reason = int.from_bytes(body[2:3])
    return int.from_bytes(body[:2]), reason if reason >= Reason.Unspecified_error else 0
