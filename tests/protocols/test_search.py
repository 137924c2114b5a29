"""Finding devices on a link that is being polled."""

import pytest
import yaml

from euromap import e15, e17
from euromap.e17.simulator import TemperatureController
from euromap.link import serve_tcp
from opcua_bridge.model import CommandError, Quality
from tests.protocols.euromap15 import support as hall
from tests.protocols.euromap17 import rig as bus
from tests.protocols.euromap75 import rig as cavity
from tests.support.plant import eventually, running_core


async def found(link, first, last):
    link.search.start(first, last)
    await eventually(lambda: not link.search.running, 60)
    assert link.search.done == link.search.total
    return yaml.safe_load(link.search.config)


async def test_a_line_is_asked_only_for_identifications_between_its_polls(tmp_path):
    line = e17.Simulator([TemperatureController(at) for at in (10, 12)])
    async with bus.mirroring(tmp_path, line, {"tcu1": {"address": 10}}) as rig:
        await rig.good("tcu1.Parameters.PV")
        line.heard.clear()
        assert await found(rig.plant.links["bus"], 10, 12) == {"tcu2": {"address": 12}}
        headers = [message.header for _, message in line.heard if hasattr(message, "header")]
        asked = [index for index, header in enumerate(headers) if header.address != 10]
        assert {headers[index].mnemonic for index in asked} == {"DI"}
        assert asked[-1] - asked[0] >= len(asked)  # polls came between
        assert "Offline" not in rig.plant.devices["tcu1"].alarms


async def test_a_search_is_one_at_a_time_and_ends_when_told_or_with_its_link(tmp_path):
    line = e17.Simulator([TemperatureController(10)])
    async with bus.mirroring(tmp_path, line, {"tcu1": {"address": 10}}) as rig:
        await rig.good("tcu1.Parameters.PV")
        search = rig.plant.links["bus"].search
        search.start(0, 99)
        with pytest.raises(CommandError, match="a search is running"):
            search.start(0, 99)
        search.stop("enough")
        await eventually(lambda: not search.running)
        assert "enough" in search.advice
        assert await rig.write("tcu1.Parameters.SA", 90.0) is Quality.Good
        search.start(0, 99)
        await rig.core.links.apply({})
        assert not search.running
        with pytest.raises(CommandError, match="the link is down"):
            search.start(0, 99)


async def test_a_link_that_only_listens_has_no_search(tmp_path):
    async with await serve_tcp(e17.Simulator([]).handle) as host:
        link = {"protocol": "euromap17", "url": host.url, "mode": "listen"}
        link["devices"] = {"tcu1": {"address": 10}}
        async with running_core(tmp_path, yaml.safe_dump({"links": {"bus": link}})) as core:
            assert core.plant.links["bus"].search is None


@pytest.mark.parametrize("framing", ["length16", "plain", "bitbus"])
async def test_machines_are_asked_only_001_and_their_neighbour_notices_nothing(tmp_path, framing):
    known, new = e15.SimulatedMachine(1), e15.SimulatedMachine(3)
    async with await serve_tcp(e15.Simulator([known, new], framing).handle) as host:
        config = hall.config(host.url, {"imm1": {"address": 1, "poll": 0.05}}, framing=framing)
        async with running_core(tmp_path, config) as core:
            imm = hall.View(core, "imm1")
            await imm.settled()
            polls = len(known.asked)
            devices = await found(core.plant.links["hall"], 1, 3)
            assert {name: keys["address"] for name, keys in devices.items()} == {"imm2": 3}
            assert list(new.asked) == [1]
            assert len(known.asked) > polls
            assert imm["Diagnostics.BadFrames"] == imm["Diagnostics.Timeouts"] == 0


async def test_a_slave_is_identified_and_none_changes_its_state(tmp_path):
    async with cavity.running(tmp_path, "ethercat", cavity.PLAIN, None, cavity.PLAIN) as cell:
        link = cell.plant.links["cavity"]
        assert await found(link, 0, 99) == {"amp2": {"address": 3, "serial_number": "SIM-0003"}}
        assert "Address 2" in link.search.advice
        assert (await cell.simulator.states(3))[1] == "PRE-OP"
        assert "Offline" not in cell.plant.devices["amp1"].alarms
        await cell.flowing()
