"""The habits of serial device servers, on each protocol that can be behind one."""

import asyncio
import logging
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
import yaml

from euromap import e15
from euromap.e17.simulator import Simulator, TemperatureController
from opcua_bridge.cli import main
from opcua_bridge.model import Quality, Watcher, write
from opcua_bridge.model.faults import current_faults
from opcua_bridge.protocols import load
from opcua_bridge.protocols.base.scan import ScanOptions
from opcua_bridge.runtime.config import load_config
from tests.support.bridge import running_bridge
from tests.support.clock import virtual_clock, virtual_time  # noqa: F401
from tests.support.device_server import SER2NET, DeviceServer, one_line
from tests.support.plant import ENGINEER, eventually, running_core, write_config
from tests.support.ports import free_port

virtual = pytest.mark.usefixtures("virtual_clock")
BANNERS = {
    "at once": {"banner": [SER2NET]},
    "late": {"banner": [SER2NET], "banner_delay": 0.4},
    "late and in pieces": {"banner": [SER2NET[:19], SER2NET[19:]], "banner_delay": 0.3},
    "telnet and no line end": {"banner": [b"\xff\xfb\x03\xff\xfd\x00Ger\xe4t 01234"]},
}


def equipment(protocol, framing="length16"):
    if protocol == "euromap17":
        handler, link, device = Simulator([TemperatureController(1)]).handle, {}, {}
        polled, setting = "Parameters.PV", "Parameters.SA"
    else:
        handler = e15.Simulator([e15.SimulatedMachine()], framing).handle
        link = {"framing": framing}
        device = {"variables": [{"name": "S031", "write_while_producing": True}]}
        polled, setting = "Job.PartsInLot", "Variables.S031"

    def config(url, name="d", **keys):
        settings = {"address": 1, "writable": True, "poll": keys.pop("poll", 1)} | device
        return {"protocol": protocol, "url": url, "devices": {name: settings}} | link | keys

    return SimpleNamespace(
        protocol=protocol, handler=handler, config=config, polled=polled, setting=setting
    )


@pytest.fixture(params=["euromap15", "euromap17"])
def kit(request):
    return equipment(request.param)


@pytest.fixture
async def line(kit):
    async with one_line(kit.handler) as handler:
        yield handler


def is_good(device, kit):
    return kit.polled in device.points and device.points[kit.polled].quality is Quality.Good


@asynccontextmanager
async def polled(directory, kit, url, **keys):
    text = yaml.safe_dump({"links": {"l": kit.config(url, **keys)}})
    async with running_core(directory, text) as core:
        device = core.plant.devices["d"]
        await eventually(lambda: is_good(device, kit) and kit.setting in device.points, 60)
        yield device


async def scanned(kit, url):
    return await load(kit.protocol).scan.run(ScanOptions(url, (1, 2, 19, 20)), lambda *_: None)


class NotGood(Watcher):
    def __init__(self, point):
        self.point, self.seen = point, []

    def point_changed(self, point):
        if point is self.point and point.quality is not Quality.Good:
            self.seen.append(point.quality)


async def test_a_silent_connection_shows_in_health_and_metrics_and_is_replaced(
    kit, tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    server = DeviceServer(kit.handler)
    async with server.listening() as url, aiohttp.ClientSession() as http:
        config = {"web": {"listen": "127.0.0.1:0"}, "history": {"enabled": False}}
        config["links"] = {"l": kit.config(url)}
        async with running_bridge(tmp_path, yaml.safe_dump(config)) as bridge:
            device = bridge.core.plant.devices["d"]

            async def get(path):
                async with http.get(bridge.web_url + path) as response:
                    return await response.text()

            await eventually(lambda: is_good(device, kit))
            assert "faults" not in await get("/healthz")
            with virtual_time():
                server.wedge()
                await eventually(lambda: not device.online, 60)
                assert '"link l"' in await get("/healthz")
                await eventually(lambda: is_good(device, kit), 60)
                assert "faults" not in await get("/healthz")
                assert 'link_silent_reconnects_total{link="l"} 1.0' in await get("/metrics")
    assert server.connections == 2 and "trying a new connection" in caplog.text


@virtual
@pytest.mark.parametrize("dials", [False, True])
async def test_an_idle_connection_that_is_closed_raises_no_alarm(kit, line, tmp_path, dials):
    server = DeviceServer(line, idle=4, banner=[SER2NET])
    serving = server.dialling(free_port()) if dials else server.listening()
    async with serving as url, polled(tmp_path, kit, url, poll=10) as device:
        device.plant.watch(watcher := NotGood(device.points[kit.polled]))
        for value in range(10, 16):
            # From the loss on, while the new connection is being made.
            await asyncio.sleep(8.1 + value / 50)
            outcome = await write(device.points[kit.setting], value, ENGINEER, 10)
            assert outcome.quality is Quality.Good
        assert "Offline" not in device.alarms and watcher.seen == []
        assert device.plant.links["l"].counters["idle_reconnects"] >= 5


@virtual
async def test_a_poll_that_crosses_the_close_is_repeated(kit, line, tmp_path):
    server = DeviceServer(line)
    async with server.listening() as url, polled(tmp_path, kit, url, poll=10) as device:
        device.plant.watch(watcher := NotGood(device.points[kit.polled]))
        server.closes_at_request = True
        await asyncio.sleep(45)
        assert server.connections == 2
        assert "Offline" not in device.alarms and watcher.seen == []


@virtual
async def test_another_machine_on_the_new_connection_is_noticed_at_once(tmp_path):
    kit, stranger = equipment("euromap15"), e15.SimulatedMachine()
    stranger.machine_code = "9999999999" + stranger.machine_code[10:]
    server = DeviceServer(kit.handler, idle=4)
    async with server.listening() as url, polled(tmp_path, kit, url, poll=60) as device:
        server.handler = e15.Simulator([stranger], "length16").handle
        await eventually(lambda: device.facts["serial_number"] == "9999999999", 6)
        assert stranger.asked[0] == 1


@virtual
async def test_a_dead_device_behind_a_server_that_closes_idle_connections_is_offline(kit, tmp_path):
    server = DeviceServer(kit.handler, idle=4)
    async with server.listening() as url, polled(tmp_path, kit, url, poll=10) as device:
        server.handler = lambda reader, writer: reader.read()
        await eventually(lambda: not device.online, 40)
        assert "link l" in current_faults(device.plant)


@virtual
async def test_a_server_that_is_gone_is_an_outage(kit, tmp_path):
    serving = DeviceServer(kit.handler).listening()
    async with polled(tmp_path, kit, await serving.__aenter__(), poll=10) as device:
        await asyncio.sleep(3)
        await serving.__aexit__(None, None, None)
        await eventually(lambda: not device.online, 3)


@virtual
@pytest.mark.parametrize("banner", BANNERS)
async def test_a_scan_skips_a_banner(kit, banner):
    async with DeviceServer(kit.handler, **BANNERS[banner]).listening() as url:
        assert [found.address for found in (await scanned(kit, url)).devices] == [1]


@virtual
@pytest.mark.parametrize("banner", BANNERS)
@pytest.mark.parametrize("framing", ["plain", "length16le", "bitbus"])
async def test_the_framing_is_found_behind_a_banner(tmp_path, caplog, banner, framing):
    kit = equipment("euromap15", framing)
    async with (
        DeviceServer(kit.handler, **BANNERS[banner]).listening() as url,
        polled(tmp_path, kit, url, framing="auto"),
    ):
        assert f"`framing: {framing}`" in caplog.text


@virtual
async def test_a_banner_is_no_bad_frame(kit, tmp_path):
    server = DeviceServer(kit.handler, banner=[SER2NET])
    async with server.listening() as url, polled(tmp_path, kit, url) as device:
        await asyncio.sleep(3)
        assert device.points["Diagnostics.BadFrames"].value == 0


@virtual
async def test_a_scan_that_finds_nothing_quotes_the_banner(kit):
    server = DeviceServer(lambda reader, writer: reader.read(), banner=[b"SSH-2.0-dropbear\r\n"])
    async with server.listening() as url:
        assert "SSH-2.0-dropbear" in (await scanned(kit, url)).advice


@virtual
async def test_text_that_goes_on_is_another_master_and_no_banner():
    kit = equipment("euromap17")
    server = DeviceServer(kit.handler, banner=[b":010300000001FB\r\n"] * 20, banner_delay=0.2)
    async with server.listening() as url:
        assert "nothing was asked" in (await scanned(kit, url)).advice


@virtual
async def test_a_scan_waits_for_a_server_that_dials_in_and_needs_one_call_only(kit):
    server = DeviceServer(kit.handler, banner=[SER2NET])
    async with server.dialling(free_port(), pause=30) as url:
        assert [found.address for found in (await scanned(kit, url)).devices] == [1]
    assert server.connections == 1


@virtual
async def test_only_the_peer_may_dial_in(kit, tmp_path, caplog):
    port, heard = free_port(), []

    async def record(reader, writer):
        heard.append(await reader.read(1))

    url = f"tcp-listen://127.0.0.1:{port}?peer=127.0.0.2"
    async with (
        DeviceServer(record).dialling(port, "127.0.0.3"),
        running_core(tmp_path, yaml.safe_dump({"links": {"l": kit.config(url)}})) as core,
    ):
        link, device = core.plant.links["l"], core.plant.devices["d"]
        await eventually(lambda: "127.0.0.3 was refused" in link.fault)
        assert device.alarms["Offline"].active and link.counters["refused_peers"] > 1
        async with DeviceServer(kit.handler).dialling(port, "127.0.0.2"):
            await eventually(lambda: is_good(device, kit))
            await asyncio.sleep(3)
            assert device.online
    assert not any(heard) and caplog.text.count("refused a connection from 127.0.0.3") == 1


@virtual
async def test_a_peer_that_dials_again_replaces_its_old_connection(kit, tmp_path):
    old, new, port = DeviceServer(kit.handler), DeviceServer(kit.handler), free_port()
    async with old.dialling(port, pause=3) as url, polled(tmp_path, kit, url) as device:
        old.wedge()
        old.handler = None  # it would fail if it were to serve again
        async with new.dialling(port):
            await asyncio.sleep(2.5)
            outcome = await write(device.points[kit.setting], 12, ENGINEER, 10)
            assert outcome.quality is Quality.Good


@virtual
async def test_two_links_share_a_listening_port_and_keep_it_over_a_reload(tmp_path):
    kits, port = [equipment("euromap15"), equipment("euromap17")], free_port()
    async with (
        DeviceServer(kits[0].handler).dialling(port, "127.0.0.2") as first,
        DeviceServer(kits[1].handler).dialling(port, "127.0.0.3") as second,
    ):
        links = {"a": kits[0].config(first, "a", framing="auto"), "b": kits[1].config(second, "b")}
        async with running_core(tmp_path, yaml.safe_dump({"links": links})) as core:
            for baud in (4800, 9600):
                devices = core.plant.devices.values()
                await eventually(lambda: all(map(is_good, devices, kits)), 60)  # noqa: B023
                edited = {name: link | {"baud": baud} for name, link in links.items()}
                config = load_config(write_config(tmp_path, yaml.safe_dump({"links": edited})))
                assert await core.links.apply(config.links) == ["a", "b"]
    await asyncio.sleep(0)
    (await asyncio.start_server(print, "127.0.0.1", port)).close()  # it was given back


def checked(directory, capsys, links):
    status = main(["check", str(write_config(directory, yaml.safe_dump({"links": links})))])
    return status, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("tcp-listen://0.0.0.0:5000?peer=192.0.2.7", "is valid"),
        ("tcp-listen://[::]:5000?peer=2001:db8::/64", "is valid"),
        ("tcp-listen://:5000?peer=nport-3.plant.example", "is valid"),
        ("tcp-listen://0.0.0.0:5000", "who may connect"),
        ("tcp-listen://0.0.0.0?peer=192.0.2.7", "port 1 to 65535"),
        ("tcp-listen://0.0.0.0:5000?peer=192.0.2.7:4001", "without a port"),
        ("tcp-listen://0.0.0.0:5000?peer=192.0.2.777", "not an address"),
    ],
)
def test_check_reads_a_listening_url(kit, tmp_path, capsys, url, said):
    status, output = checked(tmp_path, capsys, {"l": kit.config(url)})
    assert said in output and status == (0 if said == "is valid" else 2)


@pytest.mark.parametrize(
    ("protocol", "first", "second", "warns"),
    [
        ("euromap17", "tcp://nport:4001", "TCP://NPort:4001/", True),
        ("euromap15", "tcp://localhost:4001", "tcp://127.0.0.1:4001", True),
        ("euromap17", "tcp-listen://:1?peer=a", "tcp-listen://:1?peer=a", True),
        ("euromap75", "powerlink://amp", "powerlink://amp", True),
        ("euromap75", "varan:///dev/varan0", "varan:///dev/varan0", True),
        ("euromap17", "tcp://nport:4001", "tcp://nport:4002", False),
        ("euromap17", "tcp-listen://:1?peer=a", "tcp-listen://:1?peer=b", False),
    ],
)
def test_two_links_to_one_port_are_valid_with_a_warning(
    tmp_path, capsys, protocol, first, second, warns
):
    links = {
        name: {"protocol": protocol, "url": url, "devices": {f"{name}1": {"address": 1}}}
        for name, url in (("east", first), ("west", second))
    }
    if protocol == "euromap15":
        links = {name: link | {"framing": "auto"} for name, link in links.items()}
    status, output = checked(tmp_path, capsys, links)
    assert status == 0 and ("the links east and west both lead to" in output) == warns
