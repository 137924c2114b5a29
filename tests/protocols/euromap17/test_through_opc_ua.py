"""The demo's line as an OPC UA client sees it, the `simulate` command, and the docs' example."""

import asyncio
import re
import sys

import pytest
import yaml
from asyncua import ua

from euromap.e17 import Master
from euromap.link import Link
from opcua_bridge.protocols.euromap17 import simulate as e17
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually
from tests.support.process import finished, started
from tests.support.tools import ROOT


async def test_a_client_operates_the_demo_s_line(tmp_path):
    async with (
        e17.demo_links(tmp_path) as links,
        running_bridge(tmp_path, yaml.safe_dump({"links": links})) as bridge,
        connected(bridge) as client,
    ):
        last = ("tcu1.Parameters.XH", "hotrunner1.Parameters.XH", "robot1.Parameters.AS")
        await eventually(lambda: all(map(bridge.core.plant.point, last)))

        def reads(path, value):
            async def check():
                return await node(client, path).read_value() == value

            return eventually(check)

        setpoint = node(client, "hotrunner1.Channels.08.SA")
        await setpoint.write_value(ua.Variant(220, ua.VariantType.Int16))
        assert await setpoint.read_value() == 220.0
        units = await (await setpoint.get_child("EngineeringUnits")).read_value()
        assert units.DisplayName.Text == "°C"
        with pytest.raises(ua.uaerrors.BadOutOfRange):
            await setpoint.write_value(401.0)

        actual = node(client, "tcu1.Parameters.PV")
        cold = await actual.read_value()
        await node(client, "tcu1.Parameters.SA").write_value(120.0)

        async def warmer():
            return await actual.read_value() > cold

        await eventually(warmer)
        await node(client, "tcu1.Parameters.MW.SwitchedOn").write_value(False)
        await reads("tcu1.Parameters.SW.Running", False)

        programs = node(client, "robot1.Programs")
        await programs.call_method(node(client, "robot1.Programs.Store").nodeid, "mould 1")
        await reads("robot1.DataSets.State", "Done")
        await programs.call_method(node(client, "robot1.Programs.Activate").nodeid, "LID90")
        assert await node(client, "robot1.Parameters.AN").read_value() == "LID90"


async def test_the_simulator_plays_a_quirk_and_an_event():
    options = ("--device", "tcu:10", "--device", "tcu:11", "--quirk", "padded-numbers")
    swap = ("--event", "swap", "--after", "0")
    async with started("simulate", "euromap17", "--listen", "127.0.0.1:0", *options, *swap) as line:
        await line.says("swap: ")
        async with Link((await line.says(r"on (tcp://\S+)\n"))[1]) as link:
            master = Master(link)
            assert (await master.identify(10)).device_type == 301
            assert await master.read_fields(11, "SA") == ("    80.0",)


async def test_the_library_example_in_the_docs_runs_against_simulate():
    page = await asyncio.to_thread((ROOT / "docs/euromap-17.md").read_text, "utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    options = ("--listen", "127.0.0.1:0", "--device", "tcu:10", "--echo", "--split")
    async with started("simulate", "euromap17", *options) as simulator:
        url = (await simulator.says(r"on (tcp://\S+)\n"))[1]
        code = example.replace("tcp://127.0.0.1:5017", url)
        assert await finished("-c", code, command=[sys.executable]) == (0, "101\n220.0\n", "")


async def test_a_client_watches_the_demo_s_listening_line(tmp_path):
    async with (
        e17.demo_lines(tmp_path) as links,
        running_bridge(tmp_path, yaml.safe_dump({"links": {"bus2": links["bus2"]}})) as bridge,
        connected(bridge) as client,
    ):
        await eventually(lambda: bridge.core.plant.point("tcu2.Parameters.SB"))
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await node(client, "tcu2.Parameters.SA").write_value(70.0)
        with pytest.raises(ua.uaerrors.BadNotExecutable):
            upload = node(client, "tcu2.DataSets.StartUpload").nodeid
            await node(client, "tcu2.DataSets").call_method(upload, "A")

        async def only_written():
            setpoint = node(client, "tcu2.Parameters.SB")
            shown = await setpoint.read_data_value(raise_on_bad_status=False)
            return (shown.Value.Value, shown.StatusCode.name) == (30, "UncertainLastUsableValue")

        await eventually(only_written)
