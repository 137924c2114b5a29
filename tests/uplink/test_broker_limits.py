"""Mosquitto with each of its limits, and a stand-in for what the cloud brokers do."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

import pytest

from opcua_bridge.config.document import ConfigError
from opcua_bridge.model import DataType, PointSpec
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.named_files import check_named_files
from opcua_bridge.uplink import connection
from tests.support.plant import eventually, write_config
from tests.uplink.support import VALUES, mosquitto, numbers, uplink

OPEN = "allow_anonymous true\n"


def add_points(device, count):
    spec = PointSpec(DataType.Double, "A description of a usual length", "°C")
    return [device.add_point(f"Variables.V{number:04}", spec) for number in range(count)]


def values_of(frames, path):
    deltas = (each["Payload"] for each in frames if each["MessageType"] == "ua-deltaframe")
    return list(dict.fromkeys(each[path].get("Value") for each in deltas if path in each))


@pytest.mark.parametrize(
    ("limit", "settings", "backlog"),
    [
        ("max_packet_size 32000", {}, False),
        ("max_packet_size 32000", {}, True),
        ("max_packet_size 32000", {"mqtt_version": "3.1.1"}, False),
        ("message_size_limit 32000", {}, False),
        ("message_size_limit 32000", {"mqtt_version": "3.1.1", "message_bytes": 32000}, False),
    ],
)
async def test_large_messages_are_split_and_every_change_arrives(
    tmp_path, limit, settings, backlog
):
    async with mosquitto(tmp_path, OPEN + limit) as broker:
        if backlog:
            await broker.stop()
        async with uplink(tmp_path, broker.url, **settings) as (state, point):
            points = add_points(point.device, 380)
            for number in range(4):
                for each in points:
                    each.set(float(number))
            point.device.add_point("Text", PointSpec(DataType.String)).set("x" * 40_000)
            if backlog:
                await eventually(lambda: state.gauges["queued"])
                await broker.start()
            await eventually(lambda: "the value Text" in state.warning, 60)
            point.set(1.0)
            await eventually(lambda: 1 in numbers_among(broker))
            frames = broker.frames(VALUES)
            assert all(values_of(frames, each.path) == [0, 1, 2, 3] for each in points)
            assert state.counters["dropped"] == state.counters["skipped"] > 0
        described = await broker.retained(f"opcua/json/metadata/{VALUES}")
        assert {each.path for each in points} < {f["Name"] for f in described["MetaData"]["Fields"]}


def numbers_among(broker):
    return [each.get("Value") for each in broker.changes(VALUES, "PV")]


async def test_within_a_known_limit_each_part_has_a_number_of_its_own(broker, tmp_path, caplog):
    async with uplink(tmp_path, broker.url, message_bytes=2000) as (_, point):
        for each in add_points(point.device, 100):
            each.set(1.0)
        await eventually(lambda: len(broker.changes(VALUES, "Variables.V0099")) == 2)
    sequence = [each["SequenceNumber"] for each in broker.frames(VALUES)]
    assert sequence == list(range(len(sequence)))
    assert len(sequence) > 10
    assert f"metadata/{VALUES} is skipped: it is larger than the broker's limit" in caplog.text


@pytest.mark.parametrize(
    ("setting", "version", "warning"),
    [
        ("retain_available false", "auto", "no retained messages"),
        ("retain_available false", "3.1.1", "no retained messages"),
        ("max_qos 0", "auto", "no QoS 1"),
        ("max_inflight_messages 1", "auto", ""),
        ("max_keepalive 10", "auto", ""),
    ],
)
async def test_a_feature_that_is_switched_off_is_done_without(tmp_path, setting, version, warning):
    async with (
        mosquitto(tmp_path, OPEN + setting) as broker,
        uplink(tmp_path, broker.url, mqtt_version=version) as (state, point),
    ):
        for number in range(300):
            point.set(float(number))
        await eventually(lambda: numbers(broker) == list(range(300)))
        assert (state.fault, bool(state.warning)) == ("", bool(warning))
        assert warning in state.warning


async def test_a_forbidden_topic_is_skipped_but_nothing_is_if_all_are_forbidden(tmp_path):
    (rules := tmp_path / "rules").write_text("topic read #\n")
    async with (
        mosquitto(tmp_path, f"{OPEN}max_queued_messages 1000\nacl_file {rules}") as broker,
        uplink(tmp_path, broker.url) as (state, point),
    ):
        point.set(1.0)
        await eventually(lambda: "Not authorized" in state.fault)
        await broker.stop()
        rules.write_text("topic opcua/json/status/#\ntopic opcua/json/data/#\n")
        await broker.start()
        await eventually(lambda: numbers(broker) == [1])
        await eventually(lambda: f"metadata/{VALUES} is skipped: Not auth" in state.warning)


async def test_a_second_bridge_of_the_same_name_loses_no_message(broker, tmp_path):
    async with (
        uplink(tmp_path / "a", broker.url) as (state, point),
        uplink(tmp_path / "b", broker.url),
    ):
        for number in range(20):
            point.set(float(number))
            await asyncio.sleep(0.02)
        await eventually(lambda: numbers(broker) == list(range(20)))
        assert state.counters["skipped"] == 0


async def test_a_missing_password_file_is_a_fault_until_it_is_there(broker, tmp_path):
    file = tmp_path / "password"
    text = f"uplink: {{url: '{broker.url}', publisher: e, username: u, password_file: password}}"
    config = load_config(path := write_config(tmp_path, text))
    with pytest.raises(ConfigError, match="cannot read"):  # as `check` does
        check_named_files(path, config)
    async with uplink(tmp_path, broker.url, username="u", password_file=file) as (state, point):
        point.set(1.0)
        await eventually(lambda: f"cannot read {file}" in state.fault)
        file.write_text("secret")
        await eventually(lambda: numbers(broker) == [1] and not state.fault)


async def test_the_names_can_be_left_out_of_data_messages(broker, tmp_path):
    async with uplink(tmp_path, broker.url, writer_names=False):
        (message,) = await eventually(lambda: broker.messages(f"opcua/json/data/{VALUES}"))
    assert message.keys() == {"MessageId", "MessageType", "PublisherId", "Messages"}
    assert {"DataSetWriterId", "DataSetWriterName"} & message["Messages"][0].keys() == {
        "DataSetWriterId"
    }


CLOSE = None


@asynccontextmanager
async def stand_in(login=lambda level, flags: 0, publish=lambda topic, size, retain: 0):
    """Each function gives a reason code, or CLOSE. Yields the url and the data's frames."""
    frames = []

    async def read(reader):
        (first,), length, shift = await reader.readexactly(1), 0, 0
        while (byte := (await reader.readexactly(1))[0]) > 127:
            length, shift = length | (byte & 127) << shift, shift + 7
        return first, await reader.readexactly(length | byte << shift)

    async def serve(reader, writer):
        with closing(writer), suppress(EOFError, OSError):
            _, body = await read(reader)
            v5, reason = body[6] == 5, login(body[6], body[7])
            if reason is CLOSE:
                return
            writer.write(bytes([0x20, 3, 0, 0, 0] if v5 and not reason else [0x20, 2, 0, reason]))
            while (packet := await read(reader))[0] >> 4 == 3:
                first, body = packet
                end = 2 + int.from_bytes(body[:2])
                reason = publish(body[2:end].decode(), len(body), first & 1)
                if reason is CLOSE:
                    return
                if not reason:
                    frames.extend(json.loads(body[end + 2 + v5 :]).get("Messages", ()))
                writer.write(bytes([0x40, 2 + v5]) + body[end : end + 2] + bytes([reason] * v5))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}", frames


def quota_once():
    answers = iter([0, 0, 0x97, 0x97])
    return lambda *_: next(answers, 0)


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        ({"login": lambda level, _: 1 if level == 5 else 0}, ""),
        ({"login": lambda level, _: CLOSE if level == 5 else 0}, ""),
        ({"login": lambda _, flags: CLOSE if flags & 0x04 else 0}, "no last will"),
        ({"publish": lambda _, size, retain: CLOSE if retain else 0}, "no retained messages"),
        ({"publish": lambda _, size, retain: CLOSE if retain and size > 2000 else 0}, "metadata"),
        ({"publish": lambda topic, *_: CLOSE if "/metadata/" in topic else 0}, "access rules"),
        ({"publish": lambda topic, *_: 0x90 if "/metadata/" in topic else 0}, "Topic name invalid"),
        ({"publish": quota_once()}, ""),
    ],
)
async def test_values_pass_whatever_else_a_broker_refuses(tmp_path, rules, warning):
    async with stand_in(**rules) as (url, frames), uplink(tmp_path, url) as (state, point):
        add_points(point.device, 50)
        for number in range(100):
            point.set(float(number))
        await eventually(lambda: values_of(frames, "PV") == list(range(100)) and not state.fault)
        await eventually(lambda: warning in state.warning and bool(warning) == bool(state.warning))


async def test_a_login_that_a_restarting_broker_drops_does_not_cost_mqtt_5(tmp_path):
    """With 3.1.1, a broker acknowledges even the messages that its rules drop."""
    levels = []

    def login(level, _):
        levels.append(level)
        return CLOSE if len(levels) == 1 else 0

    async with stand_in(login) as (url, frames), uplink(tmp_path, url):
        await eventually(lambda: frames)
    assert levels[-1] == 5


async def test_a_topic_with_too_many_levels_is_named_as_the_cause(tmp_path):
    async with stand_in(publish=lambda topic, *_: CLOSE if topic.count("/") > 7 else 0) as (url, _):
        async with uplink(tmp_path, url, prefix="a/b/c/d") as (state, _):
            await eventually(lambda: "shorten `prefix`" in state.warning)
        async with uplink(tmp_path, url, prefix="a/b/c/d/e/f") as (state, _):
            await eventually(lambda: "shorten `prefix`" in state.fault)


async def test_an_idle_connection_to_a_broker_that_hangs_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE_SECONDS", 1)
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 1)
    async with mosquitto(tmp_path) as broker, uplink(tmp_path, broker.url) as (state, _):
        await eventually(lambda: state.counters["published"] and not state.gauges["queued"])
        with broker.paused():
            await eventually(lambda: "no acknowledgement" in state.fault)
