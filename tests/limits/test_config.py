"""`opcua-bridge check` on the range of every key, and on the length of every text.

A run reports all mistakes, so one file holds a whole table: each row has a link of its own.
"""

import asyncio
import re
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import pytest
import pytest_asyncio
import yaml

from tests.limits.caps import GOOD, run
from tests.limits.plant import LINKS

pytestmark = pytest.mark.asyncio(loop_scope="session")

DEVICE = {"address": 1, "writable": True}
SPC = [
    *("CycleCounter", "CompletedLots", "PartsInLot"),  # two places each
    *("InjectionTime", "MeteringTime", "CycleTime", "MeltCushion", "FlowIndex", "Time", "Date"),
]


class Row(NamedTuple):
    key: str
    """From the top of the file; or from a link of LINKS, in which `device` is its one device."""
    low: float | None
    high: float
    value: Callable = lambda amount: amount


def text(key, length, low=None):
    return Row(key, low, length, lambda amount: "x" * amount)


def variable(key):
    return lambda length: [{"name": "S031", key: "x" * length}]


ROWS = [
    Row("server.limits.sessions", 1, 100_000_000),
    Row("server.limits.message_bytes", 65536, 2**28),
    Row("server.limits.publishing_interval_ms", 5, 60_000),
    Row("server.limits.browse_continuation_points", 1, 65535),
    Row("server.limits.history_continuation_points", 1, 65535),
    Row("history.days", None, 3660),
    Row("history.megabytes", 1, 1_000_000),
    Row("uplink.interval", 0.05, 10),
    Row("uplink.key_frame_interval", 1, 86400),
    Row("uplink.message_bytes", 1000, 268_435_455),
    Row("uplink.megabytes", 1, 1_000_000),
    text("uplink.publisher", 64),
    text("uplink.prefix", 200),
    text("uplink.username", 1000),
    Row("e17.baud", 50, 4_000_000),
    Row("e17.timeout", 0.01, 5),
    Row("e17.retries", 0, 3),
    Row("e17.probe", 0.01, 3600),
    Row("e17.devices", None, 64, lambda length: {"n" * length: DEVICE}),
    Row("e17.device.address", 0, 99),
    Row("e17.device.poll", 0, 86400),
    Row("e17.device.slow_poll", 0, 86400),
    Row("e17.device.type", 1, 999),
    Row("e17.device.channels", 1, 99, lambda number: [number]),
    text("e17.device.description", 200),
    text("e17.device.on_request.upload", 64, low=1),
    text("e17.device.companion.location", 200),
    Row("e17.device.profile.parameters.SW.bits", 0, 31, lambda bit: {bit: {"name": "Bit"}}),
    Row("e17.device.profile.parameters.SA.poll", 0, 86400),
    text("e17.device.profile.parameters.SA.name", 200),
    text("e17.device.profile.parameters.SA.unit", 16),
    text("e17.device.profile.parameters.SA.meaning", 64),
    Row("e15.timeout", None, 30),
    Row("e15.device.address", 1, 99),
    Row("e15.device.set_clock_every", 1, 366 * 86400),
    Row("e15.device.change_log_size", 1, 1000),
    Row("e15.device.telegram_size", 45, 1024),
    Row("bitbus.device.telegram_size", None, 248),
    Row("e15.device.variables", None, 500, lambda count: [f"S{n}" for n in range(count)]),
    Row("e15.device.variables", None, 12, lambda length: ["V" * length]),
    Row("e15.device.variables", None, 20, variable("unit")),
    Row("e15.device.variables", None, 34, variable("on_request")),
    Row("e15.device.spc.sample_size", 1, 99),
    Row("e15.device.spc.interval", 0, 99999),
    Row("e15.device.spc.parameters", None, 12, lambda places: SPC[: places - 3]),
    Row("e15.device.licence", 1, 8192, lambda size: f"licence-{size}"),
    Row("e75.cycle", 0.00025, 1),
    Row("e75.block", 0.02, 2),
    Row("e75.timeout", 0.05, 5),
    Row("e75.device.address", 1, 239),
    Row("e75.device.channels", 1, 128, lambda number: {number: {}}),
    Row("e75.device.channels.1.digits", 0, 9),
    text("e75.device.channels.1.unit", 20),
    Row("e75.device.shot.before", 0, 10),
    Row("e75.device.shot", 0, 60, lambda seconds: {"after": seconds, "limit": 100}),
    Row("e75.device.shot", 0, 15, lambda bit: {"trigger": "status", "bit": bit}),
    Row("e75.device.shot.limit", None, 3600),
    Row("fast.device.shot.limit", None, 100_000, lambda samples: samples / 1000),
]
ENDS = [(number, end) for end in ("low", "high") for number, row in enumerate(ROWS)]
ENDS = [(number, end) for number, end in ENDS if getattr(ROWS[number], end) is not None]


def amount(row, end, past):
    edge = getattr(row, end)
    step = 1 if isinstance(edge, int) else edge / 100
    return edge + past * (step if end == "high" else -step)


def place(number):
    """The keys that lead to a row's value."""
    first, *keys = ROWS[number].key.replace(".device.", f".devices.d{number}.").split(".")
    return ["links", f"row{number}", *keys] if first in LINKS else [first, *keys]


async def check(directory, end, past):
    config = {"links": {}, "uplink": {"url": "mqtt://127.0.0.1:1", "publisher": "edge"}}
    for number in (number for number, its_end in ENDS if its_end == end):
        row = ROWS[number]
        if link := LINKS.get(row.key.partition(".")[0]):
            assumed = {"assumed_layouts": True} if "framing" in link else {}
            config["links"][f"row{number}"] = link | {"devices": {f"d{number}": DEVICE | assumed}}
        *parents, key = place(number)
        section = reduce(lambda parent, name: parent.setdefault(name, {}), parents, config)
        section[key] = row.value(amount(row, end, past))
    path = directory / f"{end}-{past}.yaml"
    path.write_text(yaml.safe_dump(config))
    return await run("check", path)


@pytest_asyncio.fixture(scope="module", loop_scope="session")
async def said(tmp_path_factory):
    """By the end of the ranges, and whether the values are past it."""
    directory = tmp_path_factory.mktemp("ranges")
    for size in 0, 1, 8192, 8193:
        (directory / f"licence-{size}").write_bytes(b"l" * size)
    cases = [(end, past) for end in ("low", "high") for past in (False, True)]
    results = await asyncio.gather(*(check(directory, *case) for case in cases))
    return dict(zip(cases, results, strict=True))


@pytest.mark.parametrize("end", ["low", "high"])
async def test_a_file_with_every_value_at_its_edge_is_valid(said, end):
    assert said[end, False] == GOOD


@pytest.mark.parametrize(
    ("number", "end"), ENDS, ids=[f"{ROWS[n].key}-{getattr(ROWS[n], end)}" for n, end in ENDS]
)
async def test_a_value_past_its_edge_is_named_with_its_line_and_its_limit(said, number, end):
    keys = place(number)
    key = ".".join(keys[:2] if keys[0] == "links" else keys)
    found = re.search(rf"^\S+\.yaml:\d+: {key}\b\S*: (.*)", said[end, True], re.MULTILINE)
    assert found, said[end, True]
    numbers = re.findall(r"\d+(?:\.\d+)?", found[1])
    assert getattr(ROWS[number], end) in map(float, numbers), found[0]
