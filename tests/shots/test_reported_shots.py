"""A cell whose machine reports each shot itself, in files."""

import yaml

from euromap.e63 import SimulatedMachine, Simulator
from opcua_bridge.runtime.core import background
from opcua_bridge.store.shots import Selection
from tests.support.bridge import running_bridge
from tests.support.plant import eventually


async def test_shots_that_piled_up_during_a_restart_each_get_one_record(tmp_path):
    (share := tmp_path / "share").mkdir()
    machine = SimulatedMachine(producing=True, cycle_time=1e9)
    simulator = Simulator(machine, share)
    link = {"protocol": "euromap63", "url": share.as_uri(), "devices": {"imm": {"poll": 1}}}
    text = yaml.safe_dump({"links": {"l": link}, "cells": {"press": {"machine": "imm"}}})
    async with background(simulator.run()):
        async with running_bridge(tmp_path, text) as bridge:
            point = bridge.core.plant.point
            await eventually(
                lambda: len(simulator.outputs) > 4 and point("imm.Job.JobNumber").value
            )
            machine.shoot()
            await eventually(lambda: point("press.LastShot.Number").value == 1)
            job = point("imm.Job.JobNumber").value
        for _ in range(5):
            machine.shoot()
        async with running_bridge(tmp_path, text) as bridge:
            await eventually(lambda: bridge.core.plant.point("press.LastShot.Number").value == 6)
            records = await bridge.cells.file.page(Selection("press"), 10, backward=False)
    assert [(each.cycle, each.missed, each.job) for each in records] == [
        (cycle, 0, job) for cycle in range(1, 7)
    ]
    assert all(each.verdict and each.by_name["imm.Variables.ActTimFill[1]"] > 0 for each in records)
