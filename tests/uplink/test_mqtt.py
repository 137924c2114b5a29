from contextlib import suppress
from random import Random

import pytest

from opcua_bridge.store.outbox import Message
from opcua_bridge.uplink import mqtt

WILL = Message("t", "w", True)


def test_packets_have_the_bytes_of_the_standards():
    old, new = mqtt.Terms(mqtt.V3), mqtt.Terms(mqtt.V5)
    assert mqtt.connect(old, "c", WILL, "u", "p", 10) == (
        b"\x10\x19\0\4MQTT\4\xee\0\x0a\0\1c\0\1t\0\1w\0\1u\0\1p"
    )
    assert mqtt.connect(new, "c", WILL, None, None, 10) == (
        b"\x10\x15\0\4MQTT\5\x2e\0\x0a\0\0\1c\0\0\1t\0\1w"
    )
    assert mqtt.publish(new, Message("a/b", "x"), 10) == b"\x32\x09\0\3a/b\0\x0a\0x"
    assert mqtt.publish(old._replace(qos=0), Message("t", "x" * 125, True), 1)[:3] == b"\x31\x80\1"


def test_a_connack_gives_its_limits_among_other_properties():
    properties = b"\x1f\0\2ok\x27\0\0\x7d\0\x26\0\1k\0\1v\x25\0\x24\0\x21\0\x14\x13\0\x1e"
    body = b"\0\0" + bytes([len(properties)]) + properties
    assert mqtt.welcome(body, mqtt.V5) == mqtt.Welcome(0, 20, 0, False, 32000, 30)


def test_any_answer_is_decoded_or_refused():
    random = Random(1)
    for _ in range(3000):
        body = bytes(random.choices(b"\0\0\1\3\x21\x26\x27\x1f\x80\xff", k=random.randrange(12)))
        with suppress(ValueError):
            assert mqtt.welcome(body, mqtt.V5).receive_maximum > 0
        with suppress(ValueError):
            assert mqtt.acknowledgement(body)[1] not in range(1, 0x80)


def test_a_limit_is_found_among_any_other_properties_and_a_cut_is_refused():
    random = Random(2)
    for _ in range(300):
        text, limit = random.randbytes(random.randrange(200)), random.randrange(1, 2**32)
        string = len(text).to_bytes(2) + text
        parts = [b"\x27" + limit.to_bytes(4), b"\x1f" + string, b"\x26" + 2 * string, b"\x2a\1"]
        random.shuffle(parts)
        size = sum(map(len, parts))
        length = bytes([size] if size < 128 else [size & 127 | 128, size >> 7])
        body = b"\0\0" + length + b"".join(parts)
        assert mqtt.welcome(body, mqtt.V5) == mqtt.Welcome(0, packet_bytes=limit)
        with pytest.raises(ValueError, match="do not match their length"):
            mqtt.welcome(body[: random.randrange(3, len(body))], mqtt.V5)
