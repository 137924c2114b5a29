"""The whole bridge in the test's own process, and an OPC UA client for it."""

import textwrap
from contextlib import asynccontextmanager

import yaml
from asyncua import Client

from opcua_bridge.runtime.bridge import open_bridge
from opcua_bridge.runtime.config import load_config
from tests.support.plant import write_config

OPEN_SERVER = {"listen": "127.0.0.1:0", "security": ["none"], "anonymous": "engineer"}


@asynccontextmanager
async def running_bridge(directory, text=""):
    """Yields the Bridge. Unless `text` has these keys, anyone may come in, on a free port, and
    the companion models are off."""
    defaults = {"server": OPEN_SERVER, "companions": False}
    text = textwrap.dedent(text)
    given = yaml.safe_load(text) or {}
    extra = {key: value for key, value in defaults.items() if key not in given}
    config = load_config(
        write_config(directory, f"{text}\n{yaml.safe_dump(extra) if extra else ''}")
    )
    async with open_bridge(config) as bridge:
        yield bridge


def patient_client(url, timeout=20):
    """The stock watchdog hangs up after 1 s without an answer, as on a loaded machine."""
    return Client(url, timeout=timeout, watchdog_intervall=3600)


@asynccontextmanager
async def connected(bridge, timeout=20):
    async with patient_client(bridge.server.url, timeout) as client:
        yield client


def node(client, path):
    """`node(client, "tcu1.Parameters.SA")`"""
    return client.get_node(f"ns=2;s={path}")
