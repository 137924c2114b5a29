"""Two bridges, each a process that polls a simulated line, and one Mosquitto."""

import json
import sqlite3
import zlib
from contextlib import AsyncExitStack, closing
from itertools import pairwise

from euromap.e17.simulator import Simulator, TemperatureController
from euromap.link import serve_tcp
from tests.support.plant import eventually, write_config
from tests.support.process import started
from tests.uplink.support import mosquitto

CONFIG = """
    server: {{listen: "127.0.0.1:0", security: [none], anonymous: observer}}
    companions: false
    uplink: {{url: "{broker}", publisher: {name}, interval: 0.1, key_frame_interval: 1}}
    links:
      bus1:
        protocol: euromap17
        url: {line}
        devices:
          tcu1: {{address: 10, poll: 0.05}}
"""
OPERATIONAL, ERROR = 2, 3


def in_outbox(config):
    """Each waiting message's topic and JSON."""
    with closing(sqlite3.connect(config.parent / "state" / "outbox.db")) as connection:
        rows = connection.execute("SELECT data FROM parcels ORDER BY id").fetchall()
    parcels = (json.loads(zlib.decompress(data)) for (data,) in rows)
    return [(topic, json.loads(payload)) for batch in parcels for topic, payload, _ in batch]


async def test_nothing_that_reached_an_outbox_is_missing_after_an_outage_and_a_kill(tmp_path):
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        broker = await enter(mosquitto(tmp_path))
        configs, bridges = {}, {}
        for name in ("edge1", "edge2"):
            line = await enter(await serve_tcp(Simulator([TemperatureController(10)]).handle))
            (tmp_path / name).mkdir()
            text = CONFIG.format(broker=broker.url, name=name, line=line.url)
            configs[name] = write_config(tmp_path / name, text)
            bridges[name] = await enter(started("run", configs[name]))

        def polled(name):
            return broker.changes(f"{name}/tcu1/Values", "Parameters.PV")

        for bridge in bridges.values():
            await bridge.server_url()
        await eventually(lambda: all(map(polled, configs)))

        await broker.stop()
        await eventually(lambda: all(len(in_outbox(each)) >= 10 for each in configs.values()), 60)
        bridges["edge1"].process.kill()
        await bridges["edge1"].process.wait()
        at_the_kill = in_outbox(configs["edge1"])
        bridges["edge1"] = await enter(started("run", configs["edge1"]))
        await bridges["edge1"].server_url()
        await eventually(lambda: len(in_outbox(configs["edge1"])) >= len(at_the_kill) + 5, 60)
        waiting = {name: in_outbox(config) for name, config in configs.items()}
        assert waiting["edge1"][: len(at_the_kill)] == at_the_kill

        await broker.start()
        for messages in waiting.values():
            await eventually(lambda last=messages[-1]: last in broker.heard, 60)
            ids = {body["MessageId"] for _, body in messages}
            arrived = {each[1]["MessageId"]: each for each in broker.heard}
            assert [each for id_, each in arrived.items() if id_ in ids] == messages

        # A kill in the midst of publishing.
        bridges["edge1"].process.kill()
        await eventually(lambda: broker.statuses("edge1")[-1] == ERROR)
        assert (await broker.retained("opcua/json/status/edge1"))["Status"] == ERROR
        assert (await broker.retained("opcua/json/status/edge2"))["Status"] == OPERATIONAL
        before = len(polled("edge1"))
        await (await enter(started("run", configs["edge1"]))).server_url()
        await eventually(lambda: len(polled("edge1")) > before + 3)

        for name, kills in (("edge1", 2), ("edge2", 0)):
            sequence = [each["SequenceNumber"] for each in broker.frames(f"{name}/tcu1/Values")]
            # A kill may lose what was only in memory. Its numbers are then never used again.
            steps = [after - before for before, after in pairwise([-1, *sequence])]
            assert min(steps) == 1 and len(steps) - steps.count(1) <= kills
        assert await bridges["edge2"].stop() == 0
        assert "Traceback" not in bridges["edge2"].output
