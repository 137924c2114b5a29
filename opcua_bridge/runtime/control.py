"""Requests from the command line to a running bridge, over a local socket.

The sockets are abstract, as the health check's are, so they work on a read-only disk. Such a socket
has no permissions, so the bridge checks the user: only its own and root are served. A request and
its answer are one line of JSON each.
"""

import asyncio
import hashlib
import json
import logging
import os
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.model import Caller, Role
from opcua_bridge.runtime import health

log = logging.getLogger(__name__)

ANSWER_SECONDS = 120.0
_REQUEST_SECONDS = 10.0
_ROOT = 0
_OTHER_CONFIG = 3
"""A status: this bridge runs from another file."""


class Answer(NamedTuple):
    status: int
    """The command's exit status."""
    message: str
    warnings: tuple[str, ...] = ()


Handler = Callable[[Caller], Awaitable[Answer]]


def _names(config: Path, state: Path | None) -> Iterator[str]:
    """One for the state directory, and one for the config: a file with mistakes names no state."""
    if state:
        with suppress(OSError):
            yield f"\0{health.socket_name(state)}/control"
    for path in dict.fromkeys((config.absolute(), Path(os.path.realpath(config)))):
        with suppress(OSError):
            digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
            yield f"\0{health.socket_name(path.parent)}/{digest}"


def _is_administrator(writer: asyncio.StreamWriter) -> bool:
    layout = struct.Struct("iII")
    peer = writer.get_extra_info("socket")
    _, uid, _ = layout.unpack(peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, layout.size))
    return uid in (_ROOT, os.geteuid())


@asynccontextmanager
async def serve_control(
    config: Path, state: Path, handlers: Mapping[str, Handler]
) -> AsyncIterator[None]:
    """At the end it waits for the requests that are being carried out."""
    running: set[asyncio.Task[Answer]] = set()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Answer:
        async with asyncio.timeout(_REQUEST_SECONDS):
            line = await reader.readline()
        if not _is_administrator(writer):
            return Answer(1, "only root and the user who runs the bridge may do this")
        action, file, user = map(str, json.loads(line))
        if file != os.path.realpath(config):
            return Answer(_OTHER_CONFIG, f"the bridge runs from another file, {config.absolute()}")
        if action not in handlers:
            return Answer(1, "the running bridge does not know this command; restart it")
        caller = Caller(user[:64], Role.engineer, "command line")
        task = asyncio.ensure_future(handlers[action](caller))
        running.add(task)
        task.add_done_callback(running.discard)
        return await task

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, TypeError):
            writer.write(json.dumps(await answer(reader, writer)).encode() + b"\n")
            await writer.drain()

    try:
        async with AsyncExitStack() as stack:
            for name in dict.fromkeys(_names(config, state)):
                try:
                    stack.callback((await asyncio.start_unix_server(converse, name)).close)
                except OSError as error:  # as when two bridges share a file, through variables
                    log.warning("`opcua-bridge reload` may not reach this bridge: %s", error)
            yield
    finally:
        if running:
            await asyncio.wait(running)


def ask(action: str, config: Path, state: Path | None, user: str) -> Answer | None:
    """The answer of the bridge that runs from `config`, or None if there is none. It blocks."""
    request = json.dumps([action, os.path.realpath(config), user]).encode() + b"\n"
    answer = None
    for name in _names(config, state):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(ANSWER_SECONDS)
            try:
                connection.connect(name)
                connection.sendall(request)
                status, message, warnings = json.loads(connection.makefile("rb").readline())
            except ConnectionRefusedError:
                continue
            except TimeoutError:
                return Answer(1, f"the bridge did not answer within {ANSWER_SECONDS:g} s")
            except (OSError, ValueError):
                return Answer(1, "the bridge gave no answer; see its log")
        if status != _OTHER_CONFIG:
            return Answer(status, message, tuple(warnings))
        answer = Answer(1, message)
    return answer
