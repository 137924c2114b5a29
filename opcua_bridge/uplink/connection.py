"""One connection to the broker: credentials, TLS, the last will, and acknowledged publishing."""

import asyncio
import codecs
import logging
import os
import re
import socket
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import aiomqtt

from euromap import network
from opcua_bridge.access import tls
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.store.outbox import Message

WINDOW = 100
"""Messages that may be unacknowledged."""
KEEPALIVE_SECONDS = 20
CONNECT_SECONDS = 10.0
TIMEOUT_SECONDS = 30.0
"""For the broker to acknowledge one more message."""

# The library logs each failed try; the uplink logs a fault once.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)


def _password(config: UplinkConfig) -> str | None:
    if config.password_file:
        try:
            data = config.password_file.read_bytes()
            # PowerShell's `>` writes UTF-16.
            utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            return re.sub(r"[\r\n]\s*\Z", "", data.decode("utf-16" if utf16 else "utf-8-sig"))
        except UnicodeError:
            raise OSError(f"{config.password_file} is not UTF-8 text") from None
    if config.password_env and config.password_env not in os.environ:
        raise OSError("the environment lacks the variable that `password_env` names")
    return os.environ[config.password_env] if config.password_env else None


def _tls(config: UplinkConfig) -> ssl.SSLContext | None:
    if not config.url.tls:
        return None
    context = tls.client_context(config.ca_file)
    if config.certificate_file:
        tls.load_chain(context, config.certificate_file, config.key_file)
    return context


class Connection:
    def __init__(self, client: aiomqtt.Client, lost: asyncio.Task[None]) -> None:
        self._client = client
        self._lost = lost
        self.acknowledged = 0
        """How many messages of the latest `publish` the broker has, counted from the first."""

    async def publish(self, messages: Sequence[Message]) -> None:
        """In order, at QoS 1. Raises OSError."""
        self.acknowledged = 0
        sending: list[asyncio.Task[None]] = []
        try:
            while self.acknowledged < len(messages):
                for topic, payload, retain in messages[len(sending) : self.acknowledged + WINDOW]:
                    call = self._client.publish(topic, payload, 1, retain, timeout=float("inf"))
                    sending.append(asyncio.create_task(call))
                await self.wait(sending[self.acknowledged], TIMEOUT_SECONDS)
                self.acknowledged += 1
        finally:
            for task in sending[self.acknowledged :]:
                task.cancel()
            await asyncio.gather(*sending[self.acknowledged :], return_exceptions=True)

    async def wait(self, future: asyncio.Future[None], timeout: float | None = None) -> None:
        """aiomqtt lets a call wait on a connection that is gone; this raises OSError then."""
        if not future.done():
            both = [future, self._lost]
            await asyncio.wait(both, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        if not future.done() or future.exception():
            silent = not future.done() and not self._lost.done()
            raise ConnectionError("no acknowledgement" if silent else "the connection was lost")


async def _until_lost(client: aiomqtt.Client) -> None:
    with suppress(aiomqtt.MqttError):
        async for _ in client.messages:
            pass


def _hang_up(client: aiomqtt.Client) -> None:
    """Without MQTT's goodbye, so that the last will goes out. aiomqtt has no call for this."""
    if isinstance(sock := client._client.socket(), socket.socket):
        with suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)


async def _open_socket(config: UplinkConfig) -> socket.socket:
    try:
        sock = await network.connect(*config.url.endpoint)
    except OSError as error:
        raise ConnectionError(network.cause_of(error)) from error
    sock.settimeout(CONNECT_SECONDS)
    return sock


@asynccontextmanager
async def connect(config: UplinkConfig, will: Message) -> AsyncIterator[Connection]:
    """Raises OSError. The files are read each time, so a renewed one needs no restart."""
    password, tls = await asyncio.to_thread(lambda: (_password(config), _tls(config)))
    client = aiomqtt.Client(
        *config.url.endpoint,
        identifier=config.publisher,
        username=config.username,
        password=password,
        tls_context=tls,
        will=aiomqtt.Will(will.topic, will.payload, 1, will.retain),
        keepalive=KEEPALIVE_SECONDS,
        timeout=CONNECT_SECONDS,
        logger=_QUIET,
        max_inflight_messages=WINDOW,
        max_queued_incoming_messages=1,
    )
    client.pending_calls_threshold = WINDOW
    # paho would look the name up, and wait for each dead address, in asyncio's shared threads.
    sock = await _open_socket(config)
    client._client._create_socket_connection = lambda: sock  # type: ignore[method-assign]
    try:
        async with client:
            lost = asyncio.create_task(_until_lost(client))
            try:
                yield Connection(client, lost)
            except BaseException:
                _hang_up(client)
                raise
            finally:
                lost.cancel()
    except aiomqtt.MqttError as error:
        # aiomqtt shows a broker that hangs up before its CONNACK as a time-out.
        if str(error) == "Operation timed out":
            wanted = "a client certificate that it trusts" if tls else "TLS"
            raise ConnectionError(f"no answer to the login; does it need {wanted}?") from error
        raise ConnectionError(str(error)) from error
    finally:
        # aiomqtt leaves the socket of an unanswered login open, and fails in its own callback.
        client._client.on_disconnect = None
        _hang_up(client)
