"""What an MQTT broker sends: packet lengths, CONNACK and PUBACK."""

from opcua_bridge.uplink import mqtt
from tests.fuzz.support import attempt

_PROPERTIES = b"\x1f\0\2ok\x27\0\0\x7d\0\x26\0\1k\0\1v\x25\0\x24\0\x21\0\x14\x13\0\x1e"
SEEDS = [b"\0\0" + bytes([len(_PROPERTIES)]) + _PROPERTIES, b"\0\5", b"\0\7\x87\0", b"\xff" * 4]
LONGEST = 300


def run(data):
    if length := attempt(ValueError, mqtt.variable_integer, data):
        assert length[0] < 128 ** length[1] <= 128**4
        assert mqtt.variable_integer(data[: length[1] - 1]) is None
    for version in mqtt.V3, mqtt.V5:
        if welcome := attempt(ValueError, mqtt.welcome, data, version):
            assert welcome.receive_maximum > 0 and welcome.packet_bytes > 0
            assert welcome.qos in (0, 1) and mqtt.describe(welcome.reason)
    if answer := attempt(ValueError, mqtt.acknowledgement, data):
        assert answer[0] < 65536 and answer[1] not in range(1, 0x80)
