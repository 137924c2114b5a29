"""OPC 40001-1 Machinery, the standard's browse name, and the profiles."""

import yaml
from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from tests.server.models.companions.support import viewing
from tests.support.plant import eventually
from tests.support.process import finished

BLOCKS = "10:MachineryBuildingBlocks"


async def state_of(client, node):
    current = await node.get_child("0:CurrentState")
    declared = client.get_node(await (await current.get_child("0:Id")).read_value())
    return (await current.read_value()).Text, (await declared.read_browse_name()).Name


async def test_a_client_that_looks_only_in_machines_finds_the_machine_and_its_state(make_mes):
    mes = await make_mes(companion={"browse_name": "IMM_Netstal_2009018101"})
    client, machine = mes.client, mes.machine
    view = await client.nodes.objects.get_child(["10:Machines", "9:IMM_Netstal_2009018101"])
    assert view == mes.node()
    assert view == await client.nodes.objects.get_child(["4:DeviceSet", "9:IMM_Netstal_2009018101"])
    (identification,) = await view.get_children(ua.ObjectIds.HasAddIn)
    assert await identification.read_type_definition() == ua.NodeId(1012, 10)
    assert await view.get_child([BLOCKS, "4:Identification"]) == identification
    assert await (await identification.get_child("4:SerialNumber")).read_value() == "2009018101"
    item, mode = [
        await view.get_child([BLOCKS, f"10:Machinery{name}"])
        for name in ("ItemState", "OperationMode")
    ]
    for change, node, expected in (
        (machine.start, item, "Executing"),
        (lambda: machine.stop(alarms=["1204"]), item, "OutOfService"),
        (lambda: machine.change_status(2), item, "NotExecuting"),
        (lambda: machine.change_mode(4), mode, "Processing"),
        (lambda: machine.change_mode(1), mode, "Setup"),
    ):
        change()

        async def reached(node=node, expected=expected):
            return await state_of(client, node) == (expected, expected)

        await eventually(reached)
    await mes.bridge.core.links.close()
    assert await state_of(client, item) == ("NotAvailable", "NotAvailable")


async def test_the_profiles_are_those_of_which_the_plant_has_an_instance(mes):
    node = mes.client.get_node(ua.ObjectIds.Server_ServerCapabilities_ServerProfileArray)
    listed = {uri.partition("/UA-Profile/")[2] for uri in await node.read_value()}
    assert listed >= {
        "Server/Methods",
        "PlasticsRubber/IMM2MES/Server/Basic",
        "PlasticsRubber/IMM2MES/Server/Jobs",
        "PlasticsRubber/IMM2MES/Server/ProductionDatasetManagement",
        "Machinery/Server/MachineIdentification",
        "Machinery/Server/State",
    }
    assert "PlasticsRubber/HotRunner/Server/Basic" not in listed


async def test_the_config_that_scan_writes_gives_an_mes_its_name_and_cycles(tmp_path, certificates):
    machine = SimulatedMachine(producing=True, cycle_time=0.5)
    async with await serve_tcp(Simulator([machine], "length16").handle) as host:
        options = ("--protocol", "euromap15", "--addresses", 1, "--framing", "length16")
        status, out, errors = await finished("scan", host.url, *options)
        assert status == 0, errors
        async with viewing(tmp_path, certificates, yaml.safe_load(out)["links"]["line1"]) as mes:
            assert (await mes.node().read_browse_name()).Name == "IMM_Netstal_2009018101"
            events = await mes.events("5:JobCycleCounter", "5:CycleTime", "9:Names")
            cycle = await events.first("JobCycleCounter")
            assert 0 < cycle["JobCycleCounter"] <= machine.count("C325")
            assert "T412" in cycle["Names"]  # a mean, which is not shown as the last cycle's time
            assert cycle["CycleTime"].name == "BadNotSupported"
            assert await mes.status("Jobs.ActiveJobValues.LastCycleTime") == "BadNotSupported"
