"""Requests that are small or within `message_bytes`, and cost far more than their size.

The cap decides: without a bound, each of these takes more than the bridge may have.
"""

import asyncio
import struct

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary

from tests.limits.bridge import array, call, method, outputs, send_encoded, verdict
from tests.limits.caps import GOOD, MIB, Limit, each_of
from tests.limits.plant import WITNESS
from tests.server.rig import Ids, codes, monitoring, nid, target

pytestmark = pytest.mark.asyncio(loop_scope="session")

GET = method("imm1.DataSets.Get", "largest")
MANY = 220
"""So many data sets do not fit under the cap beside the bridge itself."""
NULL_TEXT = b"\xff" * 4


def write_of(variant):
    value = nodeid_to_binary(nid(WITNESS)) + struct.pack("<I", 13) + NULL_TEXT + b"\1" + variant
    return "Write", array(1, value)


def array_of(type_, count, element):
    return bytes([0x80 | type_.value]) + array(count, element)


NESTED = {
    "variants": lambda: write_of(array_of(ua.VariantType.Variant, 8_000_000, b"\0")),
    "numbers": lambda: write_of(array_of(ua.VariantType.Int16, 4_000_000, b"\1\2")),
    "path elements": lambda: (
        "TranslateBrowsePathsToNodeIds",
        array(1, b"\0\x55" + array(800_000, struct_to_binary(ua.RelativePathElement()))),
    ),
    "arguments": lambda: ("Call", array(1, bytes(4) + array(8_000_000, b"\0"))),
    "arguments of many calls": lambda: ("Call", array(500, bytes(4) + array(16_000, b"\0"))),
}


def written(make):
    async def attempt(bridge, amount):
        return await verdict(send_encoded(await bridge.connect(), *write_of(make(amount))))

    return attempt


def dimensions(count):
    return b"\xc1" + array(1, b"\1") + array(count, struct.pack("<i", 1))


FLAGS = written(lambda count: array_of(ua.VariantType.Boolean, count, b"\1"))
AROUND = 20
"""More than the fields of a WriteValue beside its array."""
LIMITS = [
    Limit("fields of an operation", 50_000 - AROUND, FLAGS, "BadEncodingLimitsExceeded", AROUND),
    Limit("dimensions of an array", 8, written(dimensions), "BadDecodingError"),
]


@each_of(LIMITS)
async def test_the_edge_is_decoded_and_more_is_not(bridge, limit, record_property):
    await limit.check(bridge, record_property)


@pytest.mark.parametrize("kind", NESTED)
async def test_millions_of_elements_within_a_request_are_not_decoded(bridge, kind):
    said = await verdict(send_encoded(await bridge.connect(), *NESTED[kind]()))
    assert said == "BadEncodingLimitsExceeded"


@pytest.fixture
def largest(bridge):
    async def connect():
        peer = await bridge.connect()
        await outputs(peer, "imm1.DataSets.Put", "largest", bytes(2 * MIB))
        return peer

    return connect


@pytest.mark.parametrize(
    ("count", "expected"), [(3, GOOD), (4, "BadResponseTooLarge"), (MANY, "BadResponseTooLarge")]
)
async def test_a_response_ends_at_8_mib(largest, count, expected):
    assert (await verdict(call(await largest(), *[GET] * count))).startswith(expected)


async def test_a_client_that_stops_reading_may_leave_16_mib_and_is_dropped_later(bridge, largest):
    peer = await largest()
    peer.protocol.transport.pause_reading()
    asked = [call(peer, GET) for _ in range(8)]
    await largest()  # The store has then served them.
    peer.protocol.transport.resume_reading()
    assert [await verdict(each) for each in asked] == [GOOD] * 8

    peer.protocol.transport.pause_reading()
    asked = [call(peer, GET) for _ in range(MANY)]
    await bridge.running.says(
        "dropped the client opc.tcp 127.0.0.1:\\d+: it asks and does not read"
    )
    peer.cut()
    await asyncio.gather(*asked, return_exceptions=True)
    assert await verdict(call(await bridge.connect(), GET)) == GOOD


@pytest.mark.timeout(300)
async def test_100_000_items_and_2_000_000_queued_values_fit_and_no_more(bridge):
    peer = await bridge.connect()
    subscription, still = await peer.subscribe(600_000), Ids.Server_ServiceLevel

    async def create(count, queue):
        mode, settings = ua.MonitoringMode.Reporting, monitoring(queue=queue)
        item = struct_to_binary(ua.MonitoredItemCreateRequest(target(still), mode, settings))
        asked = struct.pack("<II", subscription, 0) + array(count, item)
        await send_encoded(peer, "CreateMonitoredItems", asked)

    await create(1999, 1000)
    last = [await peer.monitor(subscription, still, queue=1000) for _ in range(2)]
    assert [item.RevisedQueueSize for item in last] == [1000, 1]
    for count in [10_000] * 9 + [7998]:
        await create(count, 1)
    last = [await peer.monitor(subscription, still) for _ in range(2)]
    assert codes(last) == [GOOD, "BadTooManyMonitoredItems"]
