"""An OPC UA stack that shares no code with ours, against the demo cell: encrypted, as a user.

LONG_CALL_SECONDS=30 runs the long call at its full length.
"""

import asyncio
import itertools
import json
import os
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from opcua_bridge.cli.demo import cell_links
from opcua_bridge.model import READ, DataType, PointSpec
from opcua_bridge.runtime.core import background
from tests.access.support import PASSWORD
from tests.interop.cell import closed_cell
from tests.support.node import node_command
from tests.support.plant import ENGINEER

CALL_SECONDS = float(os.environ.get("LONG_CALL_SECONDS", "3.5"))
ALARM = "Raised by the test"

pytestmark = pytest.mark.timeout(240)


async def tick(device):
    """No device of the cell counts fast enough to show one lost value, or answers so slowly."""

    async def take_long(request):
        await asyncio.sleep(CALL_SECONDS)

    device.add_command("TakeLong", take_long, READ)
    point = device.add_point("Tick", PointSpec(DataType.UInt32), max_age=None)
    for count in itertools.count():
        point.set(count)
        await asyncio.sleep(0.03)


async def run_client(bridge, directory):
    arguments, environment = node_command(Path(__file__).with_name("client.js"))
    settings = {
        "port": bridge.server.port,
        "directory": str(directory / "client"),
        "serverCertificate": str(directory / "certificates" / "own" / "certificate.der"),
        "user": {"userName": "operator", "password": PASSWORD},
        "callSeconds": CALL_SECONDS,
        "alarm": ALARM,
    }
    process = await asyncio.create_subprocess_exec(
        *arguments,
        json.dumps(settings),
        env=environment,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        limit=2**22,
    )
    steps, chatter = {}, []
    try:
        async for line in process.stdout:
            if not line.startswith(b"STEP "):
                chatter.append(line.decode())
                continue
            report = json.loads(line[5:])
            steps[report["step"]] = report
            if report["step"] == "stranger":
                _, rejected = await bridge.gate.certificates()
                await bridge.gate.trust(rejected.thumbprint, ENGINEER)
                process.stdin.write(b"trusted\n")
        assert await process.wait() == 0, "".join(chatter)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        print("".join(chatter))
    return steps


async def visit(directory):
    async with cell_links(directory) as links, closed_cell(directory, links) as bridge:
        plant = bridge.core.plant
        machine = plant.devices["imm2"]
        machine.raise_alarm("Test", ALARM)
        async with background(tick(machine)):
            nodes = {
                node.id
                for device in plant.devices.values()
                for node in (*device.points.values(), *device.commands.values())
            }
            steps = await run_client(bridge, directory)
        return SimpleNamespace(
            steps=steps,
            nodes=nodes,
            job=plant.point("imm1.Job.JobNumber").value,
            acknowledged=machine.alarms["Test"].acknowledged,
            audit=await bridge.core.state.audit.entries(user="operator"),
        )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    node_command("")
    return asyncio.run(visit(tmp_path_factory.mktemp("interop")))


def seen(run, step):
    assert "error" not in run.steps[step], run.steps[step]["error"]
    return run.steps[step]["seen"]


def test_it_is_refused_until_its_certificate_is_trusted(run):
    assert "rejected by server" in seen(run, "stranger")


def test_it_comes_in_with_both_aes_policies_too(run):
    assert list(seen(run, "policies").values()) == ["Good", "Good"]


def test_the_endpoints_name_the_mapped_port(run):
    endpoints = seen(run, "endpoints")
    assert endpoints["offered"] == [endpoints["used"]] * 3


def test_it_browses_to_every_point_and_method(run):
    assert len(run.nodes) > 100
    assert not run.nodes - set(seen(run, "browse"))


def test_it_reads_values_with_their_times_and_units(run):
    expected = {"status": "Good", "type": "Double", "stamped": True, "job": run.job, "unit": "°C"}
    assert seen(run, "read") == expected


def test_it_writes_and_its_subscription_shows_what_the_device_read_back(run):
    write = seen(run, "write")
    assert (write["good"], write["readOnly"]) == ("Good", "BadNotWritable")
    assert write["published"][1] == 87
    assert ("tcu1.Parameters.SA", "87.0", "Good") in [
        (entry.target, entry.new, entry.result) for entry in run.audit
    ]


def test_it_calls_methods_with_inputs_and_outputs(run):
    assert seen(run, "call") == {
        "status": "Good",
        "job": "J-1001",
        "results": ["Good"],
        "inputs": ["JobNumber", "PartNumber", "DataSetNumber"],
    }


def test_it_reads_the_history_of_what_it_wrote(run):
    assert seen(run, "history")[-2:] == seen(run, "write")["published"][:2]


def test_it_refreshes_and_acknowledges_an_alarm(run):
    expected = {"refresh": "Good", "status": "Good", "states": [False, True]}
    assert seen(run, "acknowledge") == expected
    assert run.acknowledged


def test_its_subscription_flows_all_through_a_long_call(run):
    call = seen(run, "longCall")
    assert call["status"] == "Good"
    assert len(call["arrivals"]) >= 3
    assert all(earlier < later for earlier, later in itertools.pairwise(call["arrivals"]))


def test_its_channel_is_renewed_without_a_reconnection(run):
    renewal = seen(run, "renewal")
    assert renewal["renewals"] >= 2
    assert (renewal["status"], renewal["reconnections"]) == ("Good", 0)


def test_a_cut_connection_loses_no_value(run):
    cut = seen(run, "cut")
    assert cut["sameSession"]
    assert cut["ticks"] == list(range(cut["ticks"][0], cut["ticks"][-1] + 1))
