"""A device that only says no gets a likely cause, in the outcome and in `LastError`."""

import pytest

from euromap import e17
from euromap.e15 import SimulatedMachine
from euromap.e17.simulator import HandlingDevice
from opcua_bridge.model import Quality
from tests.protocols.euromap15.support import bridged
from tests.protocols.euromap17.rig import mirroring


@pytest.mark.parametrize(
    ("producing", "call", "cause"),
    [
        (True, ("LoadJob", "J", "P", "D"), "the machine is producing"),
        (False, ("LoadTarget", 2, 100), "the machine takes one lot only"),
        (False, ("ControlProduction", 1), "this make of machine has no remote start"),
    ],
)
async def test_a_machines_refusal(tmp_path, producing, call, cause):
    machine = SimulatedMachine(producing=producing)
    async with bridged(tmp_path, machine, writable=True, remote_start=True) as imm:
        outcome = await imm.call(*call)
        assert outcome.quality is Quality.BadRequestNotAllowed
        assert outcome.message.startswith(f"likely cause: {cause}")
        assert cause in imm["Diagnostics.LastError"]


async def test_a_transfers_refusal(tmp_path):
    line = e17.Simulator([HandlingDevice(30)])
    async with mirroring(tmp_path, line, {"robot": {"address": 30}}) as rig:
        await rig.good("robot.Parameters.AN")
        error = await rig.transfer("robot.DataSets.StartUpload", "NOSUCH")
        assert error.startswith("likely cause: the device holds no program of this name")
