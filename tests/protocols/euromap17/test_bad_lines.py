"""The mirror when devices, adapters and lines fail."""

import asyncio
import logging
import socket

import pytest

from euromap.e17.simulator import Faults, Simulator, TemperatureController
from euromap.link import serve_pty, serve_tcp
from opcua_bridge.model import Quality, Watcher
from tests.protocols.euromap17.rig import SHORT, Rig, config, mirroring, reads, uploads
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

TWO = {"a": {"address": 1}, "b": {"address": 2}}
STALE = Quality.UncertainNoCommunicationLastUsableValue


def two(**options):
    return Simulator([TemperatureController(1), TemperatureController(2)], **options)


async def test_a_dead_device_is_demoted_logged_once_and_found_again(tmp_path, transport, caplog):
    line = two()
    dying = line.devices[1]
    async with mirroring(tmp_path, line, TWO, transport, timeout=SHORT) as rig:
        await rig.good("b.Parameters.XH")
        dying.powered = False
        await rig.turns("b.Parameters.SA", STALE, 80)
        assert await rig.write("b.Parameters.SA", 99) is Quality.BadNoCommunication
        line.heard.clear()
        await rig.turns("b.Parameters.SA", Quality.BadNoCommunication)
        await eventually(lambda: len(uploads(line, "DI")) >= 2)
        assert {message.header.address for message in reads(line)} == {1}
        assert await rig.write("a.Parameters.SA", 99) is Quality.Good
        dying.restart()
        await rig.good("b.Parameters.SA", 80)
        assert rig["b.Diagnostics.Timeouts"].value >= 4
    assert sum("b is offline" in r.message for r in caplog.records if r.levelno > logging.INFO) == 1


async def test_a_parameter_that_goes_unanswered_leaves_its_device_online(tmp_path):
    line = two()
    devices = {"a": {"address": 1, "slow_poll": 0}}
    async with mirroring(tmp_path, line, devices, timeout=SHORT) as rig:
        await rig.good("a.Parameters.XH")
        line.devices[0].ignores.add("SA")
        await rig.turns("a.Parameters.SA", Quality.BadNoCommunication)
        assert not rig.plant.devices["a"].alarms
        line.devices[0].ignores.clear()
        await rig.good("a.Parameters.SA")


async def test_a_value_that_stays_busy_turns_bad_in_the_end(tmp_path):
    line = two()
    async with mirroring(tmp_path, line, {"a": {"address": 1}}, timeout=SHORT) as rig:
        await rig.good("a.Parameters.SA")
        line.devices[0].busy.add("SA")
        await rig.turns("a.Parameters.SA", Quality.BadNoCommunication)
        line.devices[0].busy.clear()
        await rig.good("a.Parameters.SA")


async def test_an_adapter_may_be_absent_at_the_start_and_replugged(tmp_path):
    line, path = two(), tmp_path / "usb-adapter"
    async with running_core(tmp_path, config(str(path), TWO)) as core:
        rig = Rig(core)
        await eventually(lambda: "plugged in" in rig["a.Diagnostics.LastError"].value)
        for setpoint, echo in (100, False), (120, True):
            line.faults.echo = echo
            async with await serve_pty(line.handle, path):
                await rig.good("a.Parameters.SA")
                assert await rig.write("a.Parameters.SA", setpoint) is Quality.Good
            await rig.turns("a.Parameters.SA", STALE, setpoint)
        assert rig.plant.links["bus"].restarts == 0


async def test_a_device_server_may_be_absent_at_the_start(tmp_path):
    with socket.socket() as reserved:  # bound and not listening: it refuses connections
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        async with running_core(tmp_path, config(f"tcp://127.0.0.1:{port}", TWO)) as core:
            rig = Rig(core)
            await eventually(lambda: "refused" in rig["a.Diagnostics.LastError"].value)
            async with await serve_tcp(two().handle, port=port):
                await rig.good("a.Parameters.SA", 80)


async def test_a_cut_connection_is_noticed_and_mended_between_slow_polls(tmp_path):
    async with mirroring(tmp_path, two(), {"a": {"address": 1, "poll": 1000}}) as rig:
        await rig.good("a.Parameters.XH")
        await rig.host.cut()
        await eventually(lambda: rig.plant.devices["a"].alarms)
        await rig.good("a.Parameters.SA")
        link = rig.plant.links["bus"]
        texts = [link.describe(record.sent, record.data) for record in link.wire]
        assert "SA of address 01 = 00080.00" in texts


async def test_with_every_fault_at_once_nothing_wrong_is_good(tmp_path, transport):
    chance = dict.fromkeys(["noise", "bit_errors", "late", "lost", "lost_reply", "busy"], 0.03)
    line = two(faults=Faults(echo=True, split=True, late_by=0.1, **chance), seed=17)
    devices = dict(zip("ab", line.devices, strict=True))
    shown = []

    class Shown(Watcher):
        def point_changed(self, point):
            if point.quality is Quality.Good and point.path.startswith("Parameters."):
                shown.append((point.device.name, point.path[-2:], point.value))

    async def set_again_and_again(name):
        taken = 0
        for value in range(100, 200):
            await rig.good(f"{name}.Parameters.SA")
            if await rig.write(f"{name}.Parameters.SA", value) is Quality.Good:
                assert devices[name].get("SA") == value
                taken += 1
            if taken >= 6 and len(line.injected) == len(chance):
                return
        raise AssertionError(f"only {taken} writes were taken")

    async with mirroring(tmp_path, line, TWO, transport, timeout=0.04, baud=115200) as rig:
        rig.plant.watch(Shown())
        await asyncio.gather(*map(set_again_and_again, devices))
    sent = {(name, r.mnemonic, r.value) for name, device in devices.items() for r in device.sent}
    assert shown and set(shown) <= sent


async def test_a_link_that_breaks_before_the_reading_back_comes_up_again(tmp_path):
    line = Simulator([TemperatureController(10)])
    async with mirroring(tmp_path, line, {"tcu": {"address": 10, "poll": 60}}) as rig:
        await rig.good("tcu.Parameters.SA")
        await asyncio.sleep(1.5)  # until the station has nothing left to ask
        line.inject(None, "lost", mnemonic="SA")
        writing = asyncio.create_task(rig.write("tcu.Parameters.SA", 70))
        await eventually(lambda: line.injected["lost"])
        await rig.host.cut()
        await writing
        await eventually(lambda: "Offline" in rig.plant.devices["tcu"].alarms, 4)
        await rig.good("tcu.Parameters.SA", 70)
