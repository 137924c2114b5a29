import pytest
import yaml

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_pty, serve_tcp
from opcua_bridge.model import EventKind
from opcua_bridge.protocols.base.scan import ScanOptions
from opcua_bridge.protocols.euromap15 import scan
from opcua_bridge.protocols.euromap15 import simulate as demo
from tests.protocols.euromap15.support import View
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")


async def scanned(serve, handler, **options):
    async with await serve(handler) as host:
        options = ScanOptions(host.url, bauds=(115200,), parities=("none",), **options)
        return await scan.scan(options, lambda done, total, trying: None)


@pytest.mark.parametrize(
    ("serve", "framing", "line"),
    [
        (serve_tcp, "length32", {}),
        (serve_tcp, "bitbus", {}),
        (serve_pty, "plain", {"baud": 115200, "parity": "none"}),
    ],
)
async def test_a_scan_finds_framing_machines_and_variables_and_only_reads(serve, framing, line):
    machines = [SimulatedMachine(3), SimulatedMachine(9, netstal=False)]
    machines[0].set("P438", None)
    result = await scanned(serve, Simulator(machines, framing).handle, addresses=tuple(range(12)))
    assert result.settings == {"framing": framing} | line
    assert [(found.address, found.comment[:13]) for found in result.devices] == [
        (3, "Netstal (011)"),
        (9, "Undefined (00"),
    ]
    assert [found.serial_number for found in result.devices] == ["2009018103", ""]
    assert [set(machine.asked) for machine in machines] == [{1, 31}, {1}]
    netstal, other = result.devices
    assert netstal.variables == ("C325", "C318", "T412", "T403", "T422", "S420", "S412", "P427")
    assert (netstal.browse_name, other.variables) == ("IMM_Netstal_2009018103", ())
    assert other.browse_name == "IMM_Undefined_2009018109-SIMULATED-1750-530"


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (lambda data: b"", "Silence"),
        (lambda data: data, "own echo"),
        (lambda data: b"HTTP/1.1 400 Bad Request\r\n", "48 54 54 50"),
        (lambda data: bytes.fromhex("0780011193") * (data[0] == 12), "reaches no machine"),
    ],
)
async def test_a_scan_that_finds_nothing_says_what_it_saw(answer, advice):
    async def other(reader, writer):
        while data := await reader.read(100):
            writer.write(answer(data))

    result = await scanned(serve_tcp, other, addresses=(1,), framings=("plain", "bitbus"))
    assert not result.devices
    assert advice in result.advice


async def test_a_scan_finds_machines_that_need_a_gap_and_says_so():
    machines = [SimulatedMachine(1), SimulatedMachine(2)]
    for machine in machines:
        machine.deaf_for = 0.03
    handle = Simulator(machines).handle
    result = await scanned(serve_tcp, handle, addresses=(1, 2), framings=("length16",))
    assert (len(result.devices), result.settings["gap"]) == (2, 0.05)
    assert "`gap: 0.05`" in result.advice


async def test_a_scan_refuses_an_address_that_no_machine_can_have():
    with pytest.raises(ValueError, match="1 to 99, not 120"):
        await scanned(serve_tcp, Simulator([]).handle, addresses=(1, 120))


async def test_the_demo_shows_a_job_a_data_set_spc_and_the_change_log(tmp_path):
    async with (
        demo.demo_links(tmp_path) as links,
        running_core(tmp_path, yaml.safe_dump({"links": links})) as core,
    ):
        imm1, imm2 = View(core, "imm1"), View(core, "imm2")
        await imm2.settled()
        await imm2.does("LoadJob", "J1", "P1", "D1")
        assert await imm2.transferred("Upload", "D1") == "Done"
        assert await imm2.transferred("Download", "D1") == "Done"
        await imm2.does("ControlProduction", 2)
        wanted = {("imm1", EventKind.SpcSample), ("imm1", EventKind.ParameterChange)}
        await eventually(lambda: wanted <= {(e.device, e.kind) for e in imm1.events.seen})
        assert "SIMULATED" in imm1["Identification.MachineCode"]
