"""Runs the HTTP server."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from euromap import network
from opcua_bridge.access.gate import Gate
from opcua_bridge.access.tls import load_chain
from opcua_bridge.config.base import Endpoint
from opcua_bridge.config.web import TlsConfig, WebConfig
from opcua_bridge.model import Plant
from opcua_bridge.store.history import History
from opcua_bridge.store.shots import ShotFile
from opcua_bridge.store.state import State
from opcua_bridge.web.api import (
    audit,
    certificates,
    commands,
    curves,
    datasets,
    events,
    live,
    recorded,
    setup,
    shots,
    tags,
    users,
    wire,
)
from opcua_bridge.web.http import monitoring, pages, sessions
from opcua_bridge.web.http.exchange import PARTS, Parts
from opcua_bridge.web.http.guard import add_headers, explain_refusals, guard

log = logging.getLogger(__name__)

CONNECTION_LIMIT = 200
IDLE_SECONDS = 20.0
"""For a TLS handshake, for a request's headers, and between requests."""
_STOP_SECONDS = 0.5
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "127.0.0.1"}
_MODULES = (
    sessions,
    live,
    commands,
    curves,
    recorded,
    events,
    setup,
    users,
    audit,
    datasets,
    certificates,
    tags,
    wire,
    shots,
)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A port scanner, or a browser that has gone, is not worth a traceback."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


log.addFilter(_is_our_fault)


class _HangUp(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def _tls_context(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        load_chain(context, certificate, key)
    except OSError as error:
        raise OSError(f"web.tls: {error}") from error
    return context


async def _load_tls(config: TlsConfig, gate: Gate) -> ssl.SSLContext:
    certificate = config.certificate or gate.identity.certificate_path
    return await asyncio.to_thread(_tls_context, certificate, config.key or gate.identity.key_path)


async def _application(config: WebConfig, parts: Parts) -> web.Application:
    check = guard(config, parts.gate.config.hostnames)
    app = web.Application(middlewares=[explain_refusals, check, sessions.identify])
    app[PARTS] = parts
    app[sessions.SESSIONS] = sessions.Sessions(parts.gate)
    app[datasets.UPLOADS] = asyncio.Semaphore(datasets.UPLOAD_LIMIT)
    app.on_response_prepare.append(add_headers)
    monitoring.install(app)
    for module in _MODULES:
        app.add_routes(module.routes)
    app.add_routes(await asyncio.to_thread(pages.load_routes))
    return app


@asynccontextmanager
async def serve_web(
    config: WebConfig,
    plant: Plant,
    state: State,
    gate: Gate,
    history: History | None,
    tag_list: tags.TagList | None = None,
    shot_file: ShotFile | None = None,
    server_port: Callable[[], int] | None = None,
) -> AsyncIterator[str]:
    """Yields the console's URL. Raises OSError if it cannot listen."""
    tls = await _load_tls(config.tls, gate) if config.tls else None
    app = await _application(config, Parts(plant, state, gate, history, shot_file))
    if server_port:
        app[setup.SERVER_PORT] = server_port
    if tag_list:
        app[tags.TAG_LIST] = tag_list
    runner = web.AppRunner(
        app,
        access_log=None,
        auto_decompress=False,
        handler_cancellation=True,
        keepalive_timeout=IDLE_SECONDS,
        logger=log,
        shutdown_timeout=_STOP_SECONDS,
    )
    await runner.setup()

    def accept() -> asyncio.Protocol:
        assert runner.server is not None
        return runner.server() if len(runner.server.connections) < CONNECTION_LIMIT else _HangUp()

    try:
        try:
            sockets = await network.listen(*config.listen)
        except OSError as error:
            raise config.listen.cannot_listen("the console (web.listen)", error) from None
        serve = partial(
            asyncio.get_running_loop().create_server,
            accept,
            ssl=tls,
            ssl_handshake_timeout=IDLE_SECONDS if tls else None,
        )
        listeners = [await serve(sock=each) for each in sockets]
        try:
            host = _WILDCARDS.get(config.listen.host, config.listen.host)
            port = sockets[0].getsockname()[1]
            yield f"{'https' if tls else 'http'}://{Endpoint(host, port)}"
        finally:
            for listener in listeners:
                listener.close()
    finally:
        await runner.cleanup()
