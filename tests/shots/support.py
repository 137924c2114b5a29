"""A cell whose devices a test plays by hand, through the plant model."""

import asyncio
import time
from contextlib import asynccontextmanager

from opcua_bridge.config.cells import CellConfig, ShotsConfig
from opcua_bridge.model import (
    Cycle,
    CycleValue,
    DataType,
    EventKind,
    Kind,
    PointSpec,
    Quality,
    Watcher,
    execute,
)
from opcua_bridge.model.kinds import amplifier, machine
from opcua_bridge.runtime.core import background
from opcua_bridge.shots.service import Cells
from opcua_bridge.store.shots import Selection
from tests.support.plant import ENGINEER, running_core

PEAK = "amp.Channels.01.LastShot.Peak"
PV = "tcu.Parameters.PV"
CUSHION = "imm.Spc.MeltCushion"


def pulse(peak):
    """One second, at 10 ms."""
    return tuple(round(peak * min(n, 100 - n) / 50, 1) for n in range(100))


class Press(Watcher):
    def __init__(self, core):
        plant = self.plant = core.plant
        self.events, self.changes = [], []
        self.counter = self.curves = 0
        self.imm, self.amp, self.tcu = (
            plant.add_device(n, "l", "x") for n in ("imm", "amp", "tcu")
        )
        self.imm.set_kind(Kind.machine)
        self.amp.set_kind(Kind.amplifier)
        machine.JOB_NUMBER.add(self.imm).set("J1")
        machine.PART_NUMBER.add(self.imm).set("CAP")
        machine.CYCLE_TIME.add(self.imm).set(4.0)
        self.imm.add_point("Spc.MeltCushion", PointSpec(DataType.Double, unit="mm"))
        for each in (amplifier.CURVE, amplifier.PEAK, amplifier.PERIOD, amplifier.NUMBER):
            self.amp.add_point(f"Channels.01.{each.path}", each.spec)
        for name, meaning in ("PV", "actual_temperature"), ("SA", "set_temperature"):
            spec = PointSpec(DataType.Double, unit="°C", meaning=meaning)
            self.tcu.add_point(f"Parameters.{name}", spec).set(80.0)
        for device in (self.imm, self.amp, self.tcu):
            device.go_online()
        plant.watch(self)

    def event_raised(self, event):
        if event.kind is EventKind.Shot:
            self.events.append(event)

    def point_changed(self, point):
        self.changes.append(point.id)

    async def inject(self, peak=400.0, quality=Quality.Good, curve=None):
        await asyncio.sleep(1)
        self.curves += 1
        shown = {"Curve": curve or pulse(peak), "Peak": peak, "Period": 0.01, "Number": self.curves}
        for name, value in shown.items():
            status = quality if name in ("Curve", "Peak") else Quality.Good
            self.amp.points[f"Channels.01.LastShot.{name}"].set(value, time.time() - 1, status)

    def end_cycle(self, cushion=5.0, *, at=None, window=0.3, count=1, **facts):
        self.counter += count
        at = at or time.time()
        values = (CycleValue("Spc.MeltCushion", cushion, "MeltCushion", "mm"),)
        self.imm.finish_cycle(
            Cycle(at, None if window is None else at - window, self.counter, count, values, **facts)
        )

    async def shoot(self, peak=400.0, cushion=5.0, **facts):
        await self.inject(peak)
        await asyncio.sleep(2)
        self.end_cycle(cushion, **facts)
        await asyncio.sleep(1)

    def point(self, name):
        return self.plant.point(f"cell.LastShot.{name}")

    async def records(self):
        await asyncio.sleep(5)
        return await self.cells.file.page(Selection("cell"), 1000, backward=False)

    async def call(self, name, *inputs, caller=ENGINEER):
        return await execute(self.plant.command(f"cell.{name}"), inputs, caller)


@asynccontextmanager
async def running_press(directory, devices=("amp", "tcu"), name="cell", **options):
    async with running_core(directory) as core:
        press = Press(core)
        cells = Cells(ShotsConfig(), directory / "state", core.plant, core.state.catalog)
        press.cells = cells
        await cells.apply({name: CellConfig(machine="imm", devices=devices, **options)})
        try:
            async with background(cells.run()):
                await asyncio.sleep(0.5)
                yield press
        finally:
            await cells.close()
