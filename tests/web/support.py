"""The console on a real store, gate and history, and a device whose wire is a list."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

import aiohttp
import yaml

from opcua_bridge.access.gate import Gate
from opcua_bridge.access.users import Users
from opcua_bridge.model import (
    OPERATE,
    READ,
    Argument,
    CommandError,
    DataType,
    LinkState,
    Plant,
    PointSpec,
    Quality,
    Role,
)
from opcua_bridge.protocols.base.datasets import DataSets, Transfers
from opcua_bridge.runtime.config import Config, load_config
from opcua_bridge.runtime.core import background, open_core
from opcua_bridge.store.history import History, open_history
from opcua_bridge.store.state import State
from opcua_bridge.web.application import serve_web
from tests.support.plant import write_config

PASSWORD = "correct horse"
CHANGE = {"X-Requested-With": "test"}
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
"""For Chromium."""


@dataclass
class Console:
    url: str
    config: Config
    plant: Plant
    state: State
    gate: Gate
    history: History

    def client(self, **options):
        jar = aiohttp.CookieJar(unsafe=True)
        return aiohttp.ClientSession(self.url, cookie_jar=jar, **{"headers": CHANGE} | options)

    def another(self, history=None, **web):
        """A second listener on the same plant, with other settings."""
        config = type(self.config.web).model_validate({"listen": "127.0.0.1:0"} | web)
        return serve_web(config, self.plant, self.state, self.gate, history)


@asynccontextmanager
async def running_console(directory, anonymous="none", users=(), links=None, **web):
    """Each of `users` is named as its role."""
    settings = {
        "server": {"anonymous": anonymous, "hostnames": ["edge-1.example"]},
        "web": {"listen": "127.0.0.1:0"} | web,
        "links": links or {},
    }
    config = load_config(write_config(directory, yaml.safe_dump(settings)))
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        core = await enter(open_core(config))
        for name in users:
            Users(config.state).add(name, Role[name], PASSWORD)
        gate = await Gate.open(config.server, config.state, config.certificates, core.plant)
        await enter(background(gate.run()))
        history = await enter(open_history(config.history, config.state, core.plant))
        await core.links.apply(config.links)
        url = await enter(serve_web(config.web, core.plant, core.state, gate, history))
        yield Console(url, config, core.plant, core.state, gate, history)


async def sign_in(client, name, password=PASSWORD):
    async with client.post("/api/session", json={"name": name, "password": password}) as response:
        return response


async def fetch(client, path, body=None, **options):
    """Status and JSON. With a body it is a POST."""
    method = "GET" if body is None else "POST"
    async with client.request(method, path, json=body, **options) as response:
        return response.status, await response.json()


class Bench:
    """A device that takes setpoints up to 300. `free` is its line: clear it to make it busy."""

    def __init__(self, console, name, writable=True, description=""):
        plant = console.plant
        self.sent, self.waiting = [], []
        self.free = asyncio.Event()
        self.free.set()
        self.link = plant.links[f"{name}-line"] = LinkState(f"{name}-line", "bench", "/dev/null")
        self.device = device = plant.add_device(
            name, self.link.name, "bench", writable=writable, description=description
        )
        spec = PointSpec(DataType.Double, "Setpoint", "°C")
        self.setpoint = device.add_point("Parameters.SA", spec, write=self._write)
        self.setpoint.set(200.0)
        count = Argument("Count", DataType.UInt64)
        device.add_command("Load", self._load, OPERATE, (count,), (count,))
        results = Argument("Results", DataType.StatusCode, array=True)
        device.add_command("Check", self._check, READ, (), (results,))
        DataSets(Transfers(device), console.state.data_sets, carrier=None)
        device.go_online()

    async def _write(self, request, value):
        self.waiting.append(request)
        await self.free.wait()
        if not request.remaining():
            raise CommandError(Quality.BadResourceUnavailable, "nothing was sent")
        self.sent.append(value)
        if value > 300:
            raise CommandError(Quality.BadRequestNotAllowed, "the device answered NAK")
        self.setpoint.set(round(value, 1))

    async def _load(self, request, count):
        self.sent.append(count)
        return (count,)

    async def _check(self, request):
        return ([Quality.Good, Quality.BadNotFound],)
