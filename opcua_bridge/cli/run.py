"""`opcua-bridge run`."""

import argparse
import asyncio
import logging
import shlex
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from pathlib import Path

from opcua_bridge import __version__
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.cli.options import add_log_options, logs
from opcua_bridge.config.warnings import collect_warnings
from opcua_bridge.runtime.accept_clock import accept_clock
from opcua_bridge.runtime.bridge import Bridge
from opcua_bridge.runtime.config import Config
from opcua_bridge.runtime.control import Handler, serve_control
from opcua_bridge.runtime.process import bridge_process, serve
from opcua_bridge.runtime.reload import reload_config

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> int:
    with collect_warnings() as warnings:
        config = read_config(arguments)
    with logs(arguments):
        for warning in warnings:
            log.warning("%s", warning)
        opening = _announced(config, arguments.config)
        asyncio.run(serve(opening, partial(reload_config, arguments.config)))
    return 0


def _controlled(bridge: Bridge, path: Path) -> AbstractAsyncContextManager[None]:
    handlers: dict[str, Handler] = {
        "reload": partial(reload_config, path, bridge),
        "accept-clock": partial(accept_clock, bridge.core.plant),
    }
    return serve_control(path, bridge.config.state, handlers)


@asynccontextmanager
async def _announced(config: Config, path: Path) -> AsyncIterator[Bridge]:
    async with bridge_process(config) as bridge, _controlled(bridge, path):
        log.info("opcua-bridge %s is listening on %s", __version__, bridge.server.url)
        if bridge.web_url:
            log.info("the console is at %s", bridge.web_url)
        if bridge.gate.admits_nobody:
            log.warning(
                "nobody can log in yet; add a user: opcua-bridge user add %s NAME --role engineer",
                shlex.quote(str(path)),
            )
        yield bridge
