"""A bridge with simulated devices and a user of each role, and their tabs in Chromium."""

from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest_asyncio
import yaml
from playwright.async_api import async_playwright

from euromap import e15, e17
from euromap.e17.simulator import TemperatureController
from euromap.link import serve_tcp
from opcua_bridge.access.users import Users
from opcua_bridge.model import Role
from tests.support.bridge import running_bridge
from tests.support.plant import eventually
from tests.support.tools import tool
from tests.web.support import CHANGE, FLAGS, PASSWORD


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def floor(tmp_path_factory):
    """imm1 produces, and imm2 is idle. `limited` is an engineer on imm2 alone."""
    machines = [e15.SimulatedMachine(1), e15.SimulatedMachine(2)]
    machines[0].start()
    peripherals = [
        TemperatureController(11, channels=range(1, 5)),
        TemperatureController(20, device_type=201),
        TemperatureController(21),
    ]
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        hall = await enter(await serve_tcp(e15.Simulator(machines, "length16").handle))
        bus = await enter(await serve_tcp(e17.Simulator(peripherals).handle))
        keys = {"writable": True, "assumed_layouts": True, "poll": 0.2}
        imms = {f"imm{n}": {"address": n, "remote_start": n == 2} | keys for n in (1, 2)}
        others = {"hotrunner1": {"address": 11, "writable": True}, "dryer1": {"address": 20}}
        settings = {
            "server": {"listen": "127.0.0.1:0"},
            "web": {"listen": "127.0.0.1:0"},
            "links": {
                "hall": {
                    "protocol": "euromap15",
                    "url": hall.url,
                    "framing": "length16",
                    "devices": imms,
                },
                "bus": {"protocol": "euromap17", "url": bus.url, "devices": others},
            },
        }
        bridge = await enter(
            running_bridge(tmp_path_factory.mktemp("floor"), yaml.safe_dump(settings))
        )
        users = Users(bridge.config.state)
        for role in Role:
            users.add(role.name, role, PASSWORD)
        users.add("limited", Role.engineer, PASSWORD, ["imm2"])
        plant = bridge.core.plant
        await eventually(lambda: all(device.online for device in plant.devices.values()))
        playwright = await enter(async_playwright())
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=FLAGS)
        stack.push_async_callback(browser.close)
        yield SimpleNamespace(
            bridge=bridge,
            plant=plant,
            state=bridge.core.state,
            users=users,
            browser=browser,
            pages={},
        )


@pytest_asyncio.fixture(loop_scope="module")
async def visit(floor):
    """Opens a place in a user's tab. No script error or breach of policy may occur in it."""
    faults = floor.__dict__.setdefault("faults", [])

    async def open_(user, place):
        if user not in floor.pages:
            context = await floor.browser.new_context(
                base_url=floor.bridge.web_url,
                timezone_id="UTC",
                permissions=["clipboard-read", "clipboard-write"],
            )
            login = {"name": user, "password": PASSWORD}
            assert (await context.request.post("/api/session", data=login, headers=CHANGE)).ok
            page = floor.pages[user] = await context.new_page()
            page.on("pageerror", faults.append)
            page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        await floor.pages[user].goto(f"/#/{place}")
        return floor.pages[user]

    yield open_
    for page in floor.pages.values():
        await page.goto("about:blank")
    assert faults == []
