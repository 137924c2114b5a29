"""VARAN's image and its wire monitor, PDO maps, numbers, texts, units and span lists."""

import struct

from euromap.e75 import objects, values
from euromap.e75.address import VaranAddress
from euromap.e75.monitor import describe
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.varan.image import READ, Area, Service, Table, pdo_shape
from euromap.errors import BadFrame
from tests.fuzz.support import attempt, options, pick

IMAGE_SIZE = 4096


def varan(data, order):
    for sent in (False, True):
        assert describe(VaranAddress("/image"), order, sent, data)
    if table := attempt(BadFrame, Table.decode, data, IMAGE_SIZE, order):
        assert Table.decode(table.encode(order), IMAGE_SIZE, order) == table
        assert all(area.start + area.size <= IMAGE_SIZE for area in table)
        attempt(BadFrame, pdo_shape, table.tpdo.size, 6)
    if service := attempt(BadFrame, Service.decode, data, order):
        assert Service.decode(service.encode(order), order) == service


def mapping(data, order):
    words = struct.unpack_from(f"<{min(len(data) // 4, 8)}I", data)
    entries = list(map(Mapped.decode, words))
    assert tuple(entry.encode() for entry in entries) == words
    layout = Layout(entries, order)
    image = (data[::-1] * layout.size)[: layout.size]
    for key in layout.places:
        value = layout.get(image, key)
        assert layout.column(image * 2, key) == [value, value]
        assert layout.put(image, key, value) == image
        assert layout.get(layout.pack(lambda key: layout.get(image, key)), key) == value


def contents(data, order):
    attempt(BadFrame, values.decode_number, data, order)
    unit = values.decode_unit(int.from_bytes(data[:4], order))
    assert (values.decode_text(data) + values.decode_untyped(data, order) + unit).isprintable()
    if groups := attempt(BadFrame, values.decode_span_list, data, order):
        assert data.startswith(values.encode_span_list(groups, order))
        values.find_span(groups, data[-1], data[-2])


PARSERS = (varan, mapping, contents)
ENTRIES = [Mapped.of(objects.VALUE, 1), Mapped(0, 0, 6), Mapped.of(objects.VALUE, 2, 24)]
SEEDS = [
    b"\0\0" + Table(Area(16, 9), Area(32, 9), Area(64, 32), Area(128, 32)).encode(),
    b"\0\1" + Service(5, READ, 1, 0x6110, b"\0\2", error=True).encode("big"),
    b"\1\0" + struct.pack("<3I", *(entry.encode() for entry in ENTRIES)),
    b"\2\0" + values.encode_span_list([values.SpanGroup(0x200, ((0, 5000), (-1, 1)))] * 2),
    b"\2\1\x03\x21\x01\0",
    b"\2\0Amplifier \xb5\0\0",
]
LONGEST = 300


def run(data):
    parser, order, data = options(data, 2)
    pick(PARSERS, parser)(data, pick(("little", "big"), order))
