"""A fault in one part of the bridge must neither stop another nor go unnoticed."""

import asyncio
import time

from euromap import LinkDown
from opcua_bridge.model import DataType, Device, LinkState, Plant, PointSpec, Quality, Watcher
from opcua_bridge.model import link as model_link
from opcua_bridge.protocols import PACKAGES
from opcua_bridge.protocols.base.config import LinkConfig
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.base.protocol import Protocol
from tests.support.plant import eventually, running_core

DOUBLE = PointSpec(DataType.Double)
STALE = Quality.UncertainNoCommunicationLastUsableValue
LINKS = {"link": LinkConfig(protocol="test", url="", devices={"d": {"address": 1}})}


class Scripted(Mirror):
    async def open(self): ...

    async def serve(self): ...

    async def close(self): ...


PROTOCOL = Protocol("Test", LinkConfig, Scripted)


async def start(core, monkeypatch, **methods):
    monkeypatch.setitem(PACKAGES, "test", __name__)
    for name, method in methods.items():
        monkeypatch.setattr(Scripted, name, method)
    await core.links.apply(LINKS)


def test_a_broken_output_keeps_no_other_from_hearing_of_a_stale_value(caplog):
    heard = []

    class Broken(Watcher):
        def point_changed(self, point):
            raise KeyError

        event_raised = point_changed

    class Sound(Watcher):
        def point_changed(self, point):
            heard.append((point.path, point.quality))

    plant = Plant(audit=None)
    device = plant.add_device("d", "link", "test")
    device.go_online()
    device.add_point("PV", DOUBLE).set(1.0)
    plant.watch(Broken())
    plant.watch(Sound())
    device.go_offline("gone")
    assert ("PV", STALE) in heard
    assert len([record for record in caplog.records if record.exc_info]) == 1


async def test_the_ageing_goes_on_after_a_crash(tmp_path, monkeypatch, caplog):
    age, crashes = Device.age, [KeyError(), KeyError()]

    def crashing(device, now):
        if crashes:
            raise crashes.pop()
        age(device, now)

    monkeypatch.setattr(Device, "age", crashing)
    async with running_core(tmp_path) as core:
        point = core.plant.add_device("d", "link", "test").add_point("PV", DOUBLE, max_age=0)
        point.set(1.0)
        await eventually(lambda: point.quality is STALE, 10)
    assert caplog.messages == ["a fault in the bridge: the ageing restarts"]


async def test_a_link_that_is_just_failing_still_stops(tmp_path, monkeypatch):
    failing, served = asyncio.Event(), []

    async def fail():
        raise LinkDown("gone")

    async def wind_down():
        try:
            await asyncio.Event().wait()
        finally:
            failing.set()
            await asyncio.sleep(0.05)

    async def serve(self):
        served.append(self)
        if len(served) > 1:
            raise asyncio.CancelledError
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(wind_down())
            tasks.create_task(fail())

    async with running_core(tmp_path) as core:
        await start(core, monkeypatch, serve=serve)
        await failing.wait()
        await core.links.apply({})
    assert len(served) == 1


async def test_a_link_is_opened_again_after_its_closing_failed(tmp_path, monkeypatch):
    closed = []

    async def close(self):
        closed.append(self)
        if len(closed) == 1:
            raise OSError("the adapter is gone")

    async with running_core(tmp_path) as core:
        await start(core, monkeypatch, close=close)
        await eventually(lambda: len(closed) > 2, 10)


def test_bytes_that_nobody_takes_are_no_progress(monkeypatch):
    link = LinkState("link", "test", "")
    later = time.monotonic() + model_link.STALL_SECONDS + 1
    monkeypatch.setattr(time, "monotonic", lambda: later)
    link.tap(False, b"noise")
    assert link.stalled
    link.tap(True, b"?")
    assert not link.stalled
