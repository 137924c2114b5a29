"""Command tags and AlarmSummary, through a real client, on a device whose wire is a list."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from asyncua import ua

from opcua_bridge.access.users import Users
from opcua_bridge.model import (
    OPERATE,
    Argument,
    CommandError,
    DataType,
    PointSpec,
    Quality,
    Role,
)
from opcua_bridge.model.kinds import machine
from opcua_bridge.runtime.reload import reload_config
from tests.access.support import PASSWORD, client_for
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually

LOAD, CONTROL = "m.Commands.Load.", "m.Commands.ControlProduction."
COUNT = Argument("Count", DataType.UInt32)


class Press:
    """Clear `free` to make its line busy. A stop does not wait for the line."""

    def __init__(self, bridge):
        self.bridge, self.sent, self.waiting = bridge, [], []
        self.free = asyncio.Event()
        self.free.set()
        self.device = device = bridge.core.plant.add_device(
            "m", "line", "bench", writable=True, remote_start=True
        )
        device.add_command("Load", self.load, OPERATE, (COUNT,), (COUNT,))
        device.add_point("Speed", PointSpec(DataType.UInt32), write=self.set_speed)
        machine.CONTROL_PRODUCTION.add(device, self.control)
        device.go_online()
        bridge.command_tags.enable(["m"])

    async def load(self, request, count):
        self.waiting.append(request)
        request.queued()
        await self.free.wait()
        if not request.remaining():
            raise CommandError(Quality.BadResourceUnavailable, "nothing was sent")
        self.sent.append(count)
        if count > 100:
            raise CommandError(Quality.BadRequestNotAllowed, "the machine refuses")
        return (count + 1,)

    async def set_speed(self, request, speed):
        await self.load(request, speed)

    async def control(self, request, command):
        self.sent.append(machine.Control(command).name)


@pytest.fixture
async def press(tmp_path):
    async with running_bridge(tmp_path) as bridge:
        yield Press(bridge)


@pytest.fixture
async def client(press):
    async with connected(press.bridge) as client:
        yield client


async def write(client, *pairs):
    """The statuses of one Write request."""
    values = [
        ua.WriteValue(node(client, path).nodeid, ua.AttributeIds.Value, Value=ua.DataValue(value))
        for path, value in pairs
    ]
    return [status.name for status in await client.uaclient.write(ua.WriteParameters(values))]


async def load(client, count):
    return await write(client, (LOAD + "Inputs.Count", count), (LOAD + "Execute", True))


async def read(client, folder, *names):
    return await client.read_values([node(client, folder + name) for name in names])


async def result(client, folder=LOAD):
    async def ended():
        return await read(client, folder, "Execute", "Busy") == [False, False]

    await eventually(ended)
    return await read(client, folder, "Done", "Error", "Status", "Message")


async def test_execute_runs_the_method_once_and_shows_its_result(press, client):
    press.free.clear()
    assert await load(client, 7) == ["Good", "Good"]
    again = await write(client, (LOAD + "Execute", False), (LOAD + "Execute", True))
    assert again == ["Good", "BadInvalidState"]
    assert await read(client, LOAD, "Execute", "Busy", "Done") == [True, True, False]
    press.free.set()
    assert await result(client) == [True, False, 0, ""]
    assert await read(client, LOAD, "Outputs.Count") == [8]
    await load(client, 101)
    refused = [False, True, Quality.BadRequestNotAllowed, "the machine refuses"]
    assert await result(client) == refused
    output = await node(client, LOAD + "Outputs.Count").read_data_value(raise_on_bad_status=False)
    assert output.StatusCode.name == "BadWaitingForInitialData"
    assert press.sent == [7, 101]
    entries = await press.bridge.core.state.audit.entries(device="m", limit=9)
    assert [it.new for it in entries if it.target == "m.Load"] == ["101", "7"]


@pytest.mark.parametrize(("bad", "status"), [("7", "BadTypeMismatch"), (-1, "BadOutOfRange")])
async def test_after_a_refused_input_the_value_of_before_is_not_sent(press, client, bad, status):
    await write(client, (LOAD + "Inputs.Count", 5))
    assert await load(client, bad) == [status, "BadArgumentsMissing"]
    assert press.sent == []


@pytest.mark.parametrize(
    "unsupported",
    [
        {"Value": ua.DataValue(7, ua.StatusCode(ua.StatusCodes.Uncertain))},
        {"Value": ua.DataValue(7), "IndexRange": "0"},
    ],
)
async def test_an_input_with_a_status_or_a_range_undoes_the_earlier_one(press, client, unsupported):
    await write(client, (LOAD + "Inputs.Count", 5))
    count = node(client, LOAD + "Inputs.Count").nodeid
    asked = ua.WriteValue(count, ua.AttributeIds.Value, **unsupported)
    (status,) = await client.uaclient.write(ua.WriteParameters([asked]))
    assert status.name == "BadWriteNotSupported"
    assert await write(client, (LOAD + "Execute", True)) == ["BadArgumentsMissing"]
    assert press.sent == []


async def test_a_stop_does_not_wait_for_the_record_of_a_refused_tag(press, client, monkeypatch):
    audit, disk = press.bridge.core.state.audit, asyncio.Event()
    add = audit.add

    async def stalled(entry):
        await disk.wait()
        return await add(entry)

    monkeypatch.setattr(audit, "add", stalled)
    stop = (CONTROL + "Inputs.Command", 0), (CONTROL + "Execute", True)
    try:
        statuses = await write(client, (LOAD + "Execute", True), *stop)
        assert statuses == ["BadArgumentsMissing", "Good", "Good"]
        await eventually(lambda: press.sent == ["stop"])
    finally:
        disk.set()
    await eventually(lambda: not press.bridge.core.plant.running)
    results = {it.target: it.result for it in await audit.entries(device="m", limit=9)}
    assert results == {LOAD + "Execute": "BadArgumentsMissing", "m.ControlProduction": "Good"}


async def test_an_input_holds_a_text_up_to_its_limit(press, client):
    press.device.add_command("Name", press.load, OPERATE, (Argument("Text", DataType.String),))
    texts = [("m.Commands.Name.Inputs.Text", "x" * size) for size in (65536, 65537)]
    assert await write(client, *texts) == ["Good", "BadOutOfRange"]


async def test_a_start_is_refused_and_a_stop_waits_for_no_earlier_write(press, client):
    for start in 1, 2:
        asked = (CONTROL + "Inputs.Command", start), (CONTROL + "Execute", True)
        assert await write(client, *asked) == ["Good", "BadNotExecutable"]
        assert (await result(client, CONTROL))[:3] == [False, True, Quality.BadNotExecutable]
    press.free.clear()
    slow = asyncio.create_task(write(client, ("m.Speed", 3)))
    await eventually(lambda: press.waiting)
    await write(client, (CONTROL + "Inputs.Command", 0), (CONTROL + "Execute", True))
    assert (await result(client, CONTROL))[0]
    press.free.set()
    assert await slow == ["Good"]
    assert press.sent == ["stop", 3]


async def test_a_tag_s_command_keeps_its_place_among_the_writes_around_it(press, client):
    await write(client, (LOAD + "Inputs.Count", 2))
    statuses = await write(client, ("m.Speed", 1), (LOAD + "Execute", True), ("m.Speed", 3))
    assert statuses == ["Good"] * 3
    await result(client)
    assert press.sent == [1, 2, 3]
    assert not press.device.order.origins


async def test_nothing_is_sent_after_the_time_out_of_the_write(press):
    async with connected(press.bridge, timeout=2) as client:
        press.free.clear()
        await load(client, 7)
        assert (await result(client))[:2] == [False, True]
    press.free.set()
    await eventually(lambda: not press.bridge.core.plant.running)
    assert press.sent == []


async def test_inputs_are_one_user_s_and_a_run_ends_with_that_user(press, tmp_path):
    users = Users(tmp_path / "state")
    async with AsyncExitStack() as stack:
        clients = []
        for name in "day", "night":
            users.add(name, Role.operator, PASSWORD)
            client = await client_for(press.bridge.server.url, user=name)
            clients.append(await stack.enter_async_context(client))
        day, night = clients
        await write(day, (LOAD + "Inputs.Count", 5))
        assert await write(night, (LOAD + "Execute", True)) == ["BadArgumentsMissing"]
        press.free.clear()
        assert await write(day, (LOAD + "Execute", True)) == ["Good"]
        await eventually(lambda: press.waiting)
        users.remove("day")
        assert (await result(night))[2] == Quality.BadRequestCancelledByClient
        press.free.set()
        await eventually(lambda: not press.bridge.core.plant.running)
    assert press.sent == []


async def test_tags_follow_the_methods_that_come_change_and_go(press, client):
    await write(client, (LOAD + "Inputs.Count", 5))
    press.device.add_command("Load", press.load, OPERATE, (COUNT,), (COUNT,))
    assert await write(client, (LOAD + "Execute", True)) == ["Good"]
    await result(client)
    press.device.add_command("Load", press.load, OPERATE, (replace(COUNT, name="Lots"),))
    assert await load(client, 5) == ["BadNodeIdUnknown", "BadArgumentsMissing"]
    press.device.add_command("Late.Check", press.load, OPERATE, (COUNT,))
    press.device.remove_command("Load")
    children = await node(client, "m.Commands").get_children_descriptions()
    assert {it.BrowseName.Name for it in children} == {"AlarmSummary", "ControlProduction", "Late"}


async def test_a_reload_turns_tags_on_and_a_device_s_own_key_wins(tmp_path):
    text = """
    links:
      line:
        protocol: euromap17
        url: /dev/null
        devices: {a: {address: 1}, b: {address: 2, command_tags: false}}
    """
    async with running_bridge(tmp_path, text) as bridge, connected(bridge) as client:
        tags = [(f"{name}.Commands.AlarmSummary.AcknowledgeAll.Execute", True) for name in "ab"]
        assert await write(client, *tags) == ["BadNodeIdUnknown"] * 2
        path = tmp_path / "bridge.yaml"
        changed = path.read_text().replace("address: 1", "address: 3")
        path.write_text(f"command_tags: true\n{changed}")
        await reload_config(path, bridge)
        assert await write(client, *tags) == ["Good", "BadNodeIdUnknown"]


async def test_the_summary_counts_alarms_and_names_the_most_urgent(press, client):
    async def summary():
        return await read(client, "m.AlarmSummary.", "Active", "Count", "Unacknowledged", "Text")

    assert await summary() == [False, 0, 0, ""]
    for key, severity in ("low", 300), ("high", 900), ("gone", 1000), ("middle", 500):
        press.device.raise_alarm(key, f"{key} alarm", severity)
    press.device.clear_alarm("gone")
    assert await summary() == [True, 3, 4, "high alarm"]
    await node(client, "m.AlarmSummary").call_method("2:AcknowledgeAll")
    assert await summary() == [True, 3, 0, "high alarm"]
    for key in list(press.device.alarms):
        press.device.clear_alarm(key)
    assert await summary() == [False, 0, 0, ""]
