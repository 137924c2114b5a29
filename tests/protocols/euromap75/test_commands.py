"""`scan`, `simulate`, the demo's amplifier, and the manual's example."""

import json
import re
import socket
import sys

import psutil
import pytest

from opcua_bridge.protocols.base.scan import Found, ScanOptions
from opcua_bridge.protocols.euromap75.scan import scan
from tests.protocols.euromap75.rig import PLAIN, simulated
from tests.support.plant import eventually
from tests.support.process import finished, started
from tests.support.tools import ROOT, tool

COMMENT = "Simulated, Simulated amplifier, serial SIM-0001, 2 channels, edition 2010"
ONE = Found(1, "amp", COMMENT, "SIM-0001")

DEMO = """
import asyncio, json, sys
from pathlib import Path
from opcua_bridge.protocols.euromap75.simulate import demo_links
from tests.support.plant import eventually, running_core

async def main(directory):
    async with demo_links(directory) as found:
        async with running_core(directory, json.dumps({"links": found})) as core:
            value = lambda: core.plant.point("amp1.Channels.04.Value")
            await eventually(lambda: value() and value().value, 60)
            print("running", found["cavity"]["url"], value().spec.unit, flush=True)
            await asyncio.Event().wait()

asyncio.run(main(Path(sys.argv[1])))
"""


async def scanned(url, *addresses):
    return await scan(ScanOptions(url, addresses), lambda done, total, trying: None)


async def test_a_scan_finds_amplifiers_and_takes_no_slave_past_pre_op(tmp_path):
    bare = PLAIN._replace(edition=2012, optional_objects=False)
    async with simulated(tmp_path, "ethercat", PLAIN, None, bare) as simulator:
        result = await scanned(simulator.url)
        third = Found(3, "amp", "Simulated amplifier, serial 3, 2 channels, edition 2012", "3")
        assert result.devices == (ONE, third)
        assert "Address 2 (Simulated drive µ): it is no EUROMAP 75 amplifier" in result.advice
        assert (await scanned(simulator.url, 3)).devices == (third,)
        for position in (1, 2, 3):
            assert (await simulator.states(position))[1] == "PRE-OP"
            assert await simulator.changes(position) == []


@pytest.mark.parametrize("bus", ["powerlink", "varan"])
async def test_a_scan_finds_the_one_amplifier_or_says_what_to_check(tmp_path, bus):
    async with simulated(tmp_path, bus) as simulator:
        assert (await scanned(simulator.url)).devices == (ONE,)
        await simulator.unplug()
        result = await scanned(simulator.url)
        assert (result.devices, "check" in result.advice) == ((), True), result.advice


async def test_a_scan_takes_each_address_that_the_config_takes_and_pins_the_serial_number(tmp_path):
    async with simulated(tmp_path, "powerlink") as simulator:
        command = ("scan", simulator.url, "--protocol", "euromap75", "--addresses")
        status, out, err = await finished(*command, 120)
        assert status == 0, err
        assert 'amp1: {address: 120, serial_number: "SIM-0001"}' in out
        with pytest.raises(ValueError, match="1 to 239"):
            await scanned(simulator.url, 240)


async def test_simulate_prints_a_url_that_another_process_can_use(tmp_path):
    async with simulated(tmp_path, "ethercat"):  # or skip
        options = ("ethercat://", "--channels", 8, "--edition", 2012, "--amplifiers", 2)
    async with started("simulate", "euromap75", *options) as process:
        url = (await process.says(r"(ethercat://\S+)\s"))[1]
        comments = [found.comment for found in (await scanned(url)).devices]
        assert [text.endswith("8 channels, edition 2012") for text in comments] == [True, True]
        assert await process.stop() == 0


async def test_the_demo_uses_no_host_interface_and_a_kill_leaves_no_process(tmp_path):
    async with simulated(tmp_path, "ethercat"):  # or skip
        interfaces = socket.if_nameindex()
    async with started("-c", DEMO, tmp_path, command=[sys.executable], cwd=ROOT) as demo:
        await demo.says(r"running ethercat://\S+ °C")
        assert socket.if_nameindex() == interfaces
        children = psutil.Process(demo.process.pid).children(recursive=True)
        assert len(children) == 2
        demo.process.kill()

        def alive(child):
            try:
                return child.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        await eventually(lambda: not any(map(alive, children)))


async def test_without_namespaces_the_demo_says_so_once_and_uses_powerlink(tmp_path):
    async with simulated(tmp_path, "ethercat"):  # or skip
        # A user who has no name in a namespace cannot make another.
        command = (tool("unshare", "util-linux"), "--user", sys.executable)
    async with started("-c", DEMO, tmp_path, command=command, cwd=ROOT) as demo:
        await demo.says(r"running powerlink://127\.0\.0\.1:\d+ °C")
        assert demo.output.count("amp1 uses POWERLINK on loopback instead") == 1


async def test_the_manuals_example_runs():
    page = (ROOT / "docs/euromap-75.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    status, out, err = await finished("-c", code, command=[sys.executable])
    assert status == 0, err
    assert re.fullmatch(r"Simulated amplifier, span 2\n\d+ samples, the last [\d.]+ bar\n", out)


async def test_the_worker_and_the_simulator_do_without_asyncio():
    modules = ("worker", "ethercat.bus", "simulator.__main__", "ethercat.segment")
    code = "".join(f"import euromap.e75.{name};" for name in modules)
    code += "import json, sys; print(json.dumps(list(sys.modules)))"
    _, out, _ = await finished("-c", code, command=[sys.executable])
    assert not {"asyncio", "pydantic", "opcua_bridge"} & set(json.loads(out))
