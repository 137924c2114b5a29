"""EUROMAP 17's values, and the records in which a device describes itself."""

import struct

from euromap.e17 import records
from euromap.e17.profile import manufacturer_name, profile_for, type_name
from euromap.e17.records import Direction, Extension, Identification, StandardAnswer
from euromap.e17.values import ENCODING, WIDTH, Form, decode_value, encode_value
from euromap.errors import BadFrame, NumberOutOfRange
from tests.fuzz.support import attempt, options

SEEDS = [
    *(b"\0" + field for field in (b"00123.45", b"000012-5", b"0000A0FF", b"MOULD 7 ", b"01SL0001")),
    b"\0" + struct.pack("d", -80.125),
    b"\0" + Identification(301, 12, 4, 2, 11, "V1.2").pack(),
    b"\2" + Extension("x1", "bar", Direction.read, "Pressure").pack() + Extension("x2").pack(),
    b"\3PVSLSW\r\n",
    b"\x00010203  ",
]
LONGEST = 200


def values(data):
    field = data[:WIDTH].decode(ENCODING)
    for form in Form:
        value = attempt(BadFrame, decode_value, field, form)
        # A device may leave out a leading 0 that we send, and so fit one more decimal.
        if value is not None and form is not Form.integer and field[0] not in ".,-":
            assert decode_value(encode_value(value, form), form) == value
    (number,) = struct.unpack("d", data[:8].ljust(8, b"\0"))
    if sent := attempt(NumberOutOfRange, encode_value, number):
        assert abs(decode_value(sent) - number) <= 0.5
    if len(field) == WIDTH and (answer := attempt(BadFrame, StandardAnswer.parse, field)):
        assert str(StandardAnswer.parse(answer.pack())) == str(answer)


def run(data):
    count, data = options(data, 1)
    values(data)
    if identity := attempt(BadFrame, Identification.parse, data):
        assert Identification.parse(identity.pack()) == identity
        assert type_name(identity.device_type) and manufacturer_name(identity.manufacturer)
    if mnemonics := attempt(BadFrame, records.parse_mnemonics, data):
        assert records.parse_mnemonics("".join(mnemonics).encode()) == mnemonics
    if channels := attempt(BadFrame, records.parse_channels, data):
        assert records.parse_channels(b"".join(b"%02d" % n for n in channels)) == channels
    if extensions := attempt(BadFrame, records.parse_extensions, data, count or None):
        packed = b"".join(extension.pack() for extension in extensions)
        assert records.parse_extensions(packed) == extensions
        if any(extension.text for extension in extensions):
            for parameter in profile_for(0, extensions).parameters.values():
                parameter.scale(imperial=True)
