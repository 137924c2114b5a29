"""All that the rest of the bridge knows of a protocol."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opcua_bridge.model import Plant
from opcua_bridge.protocols.base.config import LinkConfig
from opcua_bridge.protocols.base.decode import Decoder
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.base.scan import Scanner
from opcua_bridge.store.state import State

DemoLinks = dict[str, dict[str, object]]


@dataclass(frozen=True)
class Simulation:
    """A sub-command of `opcua-bridge simulate`."""

    summary: str
    add_options: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], Coroutine[Any, Any, None]]
    port: int | None = None
    """The default TCP port. With one, the command has `--listen` and `--pty`."""


@dataclass(frozen=True)
class Protocol:
    title: str
    config: type[LinkConfig]
    mirror: Callable[[str, Any, Plant, State], Mirror[Any]]
    scan: Scanner | None = None
    decode: Decoder | None = None
    simulate: Simulation | None = None
    demo: Callable[[Path], AbstractAsyncContextManager[DemoLinks]] | None = None
    """Starts simulators, with files in that directory, and yields the config's `links` to them."""
