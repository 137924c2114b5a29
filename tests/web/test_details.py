"""Corners of the console's numbers, comparisons, states and events."""

import asyncio
import time

import pytest

from opcua_bridge.model import DataType, EventKind, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.web.api import events
from opcua_bridge.web.api.commands import parse
from opcua_bridge.web.api.differences import differences
from tests.web.support import Bench, fetch, running_console


@pytest.mark.parametrize(
    ("typed", "value"),
    [("85,5", 85.5), ("-0,125", -0.125), ("1,000", "1,000"), ("1.000,5", "1.000,5")],
)
def test_a_comma_is_decimal_unless_it_could_group_thousands(typed, value):
    assert parse(typed, DataType.Double) == value


@pytest.mark.parametrize(
    ("left", "right", "rows"),
    [
        (b"A=1\r\nB=2\r\n", b"A=1\r\nB=3\r\n", [["B", "2", "3"]]),
        (b"go\ngo\n", b"go\n", [["Line", "go", None]]),
        (b"a\nb", b"b\na", [["Byte 0", "61 0a 62", "62 0a 61"]]),
        (b"\1" * 17, b"\1" * 16, [["Byte 16", "01", None]]),
        (b"same", b"same", []),
    ],
)
def test_data_sets_are_compared_by_setting_by_line_or_by_byte(left, right, rows):
    assert differences(left, right)["rows"] == rows


async def test_a_stop_during_an_outage_says_so_and_the_outage_is_no_state(tmp_path):
    async with running_console(tmp_path, "observer") as console, console.client() as client:
        status = machine.PRODUCTION.add(Bench(console, "press").device, max_age=None)
        start = time.time() - 100
        for second, value in enumerate((0, None, 0, None, 3)):
            quality = Quality.BadNoCommunication if value is None else Quality.Good
            status.set(value, start + 10 * second, quality)
            await asyncio.sleep(0)
        await console.history.flush()
        _, page = await fetch(client, "/api/events?kind=ProductionChange")
        ((message, seconds),) = [(e["message"], e["fields"]["Seconds"]) for e in page["rows"]]
        assert message.startswith("Stopped") and "was not read" in message and seconds is None
        _, trend = await fetch(client, f"/api/trend?points={status.id}&span=200")
        texts = [band["text"] for band in trend["series"][0]["bands"]]
        assert texts == ["Production", "", "Production", "", "Production interrupted"]


async def test_a_search_goes_on_from_where_its_last_request_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(events, "SEARCH_LIMIT", 500)
    async with running_console(tmp_path, "observer") as console, console.client() as client:
        device = Bench(console, "press").device
        for message in ["Öl fehlt", *["noise"] * 600]:
            device.emit(EventKind.ServiceRequest, message)
        await console.history.flush()
        _, first = await fetch(client, "/api/events?search=öl")
        assert first["rows"] == [] and first["searched"]
        _, second = await fetch(client, f"/api/events?search=öl&before={first['next']}")
        assert [row["message"] for row in second["rows"]] == ["Öl fehlt"] and not second["next"]
