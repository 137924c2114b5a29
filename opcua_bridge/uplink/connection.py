"""One connection to the broker: credentials, TLS, the last will, and acknowledged publishing."""

import asyncio
import codecs
import os
import re
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Any, Self

from euromap import network
from opcua_bridge.access import tls
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.store.outbox import Message
from opcua_bridge.uplink import mqtt
from opcua_bridge.uplink.mqtt import Reason

WINDOW = 100
"""Messages that may be unacknowledged."""
KEEPALIVE_SECONDS = 20
CONNECT_SECONDS = 10.0
TIMEOUT_SECONDS = 30.0
"""For the broker to acknowledge one more message."""
_ANSWER_BYTES = _PASSWORD_BYTES = 65535

_ADVICE: dict[int, str] = {
    Reason.Session_taken_over: "another client has the same `publisher`",
    Reason.Client_identifier_not_valid: "check `publisher`, and the broker's longest keep alive",
    Reason.Not_authorized: "check the credentials, and the right to publish retained messages",
}


class BrokerError(ConnectionError):
    """The broker has refused something, or has closed the connection."""

    def __init__(self, text: str, reason: int = 0) -> None:
        """`reason` is 0 if it gave none."""
        advice = f" ({_ADVICE[reason]})" if reason in _ADVICE else ""
        super().__init__(f"{text}: {mqtt.describe(reason)}{advice}" if reason else text)
        self.reason = reason


def read_password(config: UplinkConfig) -> str | None:
    """Blocks. Raises OSError."""
    if path := config.password_file:
        try:
            with path.open("rb") as file:
                data = file.read(_PASSWORD_BYTES)
            # UTF-16 is what PowerShell's `>` writes.
            utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            password = re.sub(r"[\r\n]\s*\Z", "", data.decode("utf-16" if utf16 else "utf-8-sig"))
        except OSError as error:
            raise type(error)(f"cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise OSError(f"{path} is not UTF-8 text") from None
        if max(len(data), len(password.encode())) >= _PASSWORD_BYTES:
            raise OSError(f"{path} is too long for a password")
        return password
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
    """Every method raises OSError."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, terms: mqtt.Terms
    ) -> None:
        self._reader, self._writer = reader, writer
        self.terms = terms
        self.welcome = mqtt.Welcome(0)
        self._packet_ids = cycle(range(1, 65536))
        self._acknowledgements: dict[int, asyncio.Future[int]] = {}
        self._pongs: deque[asyncio.Future[int]] = deque()
        self._lost: asyncio.Future[OSError] = asyncio.Future()
        self._tasks: list[asyncio.Task[None]] = []

    @classmethod
    async def open(cls, config: UplinkConfig, terms: mqtt.Terms, will: Message) -> Self:
        """The files are read each time, so a renewed one needs no restart."""
        password, context = await asyncio.to_thread(lambda: (read_password(config), _tls(config)))
        try:
            sock = await network.connect(*config.url.endpoint)
        except OSError as error:
            raise ConnectionError(network.cause_of(error)) from error
        login = mqtt.connect(
            terms, config.publisher, will, config.username, password, KEEPALIVE_SECONDS
        )
        wanted = "a client certificate that it trusts" if context else "TLS"
        unanswered = f"no answer to the login; does it need {wanted}?"
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                name = config.url.endpoint.host if context else None
                streams = await asyncio.open_connection(
                    sock=sock, ssl=context, server_hostname=name
                )
                connection = cls(*streams, terms)
                await connection._log_in(login, unanswered)
        except TimeoutError:
            raise ConnectionError(unanswered) from None
        except ConnectionResetError:
            raise ConnectionError("it closed the connection during the TLS handshake") from None
        return connection

    async def _log_in(self, login: bytes, unanswered: str) -> None:
        try:
            self._writer.write(login)
            kind, body = await self._read_packet()
            if kind != mqtt.CONNACK:
                raise ValueError("it is no CONNACK")
            welcome = self.welcome = mqtt.welcome(body, self.terms.version)
            if welcome.reason:
                raise BrokerError("the broker refuses the login", welcome.reason)
        except BaseException as error:
            self.abort()
            if isinstance(error, ValueError):
                raise ConnectionError(f"the answer is not MQTT ({error}); check `url`") from None
            if isinstance(error, ssl.SSLError):
                raise ConnectionError(f"{unanswered} ({error.reason})") from None
            if isinstance(error, EOFError | OSError) and not isinstance(error, BrokerError):
                raise BrokerError(unanswered) from None
            raise
        retain, qos = self.terms.retain and welcome.retain, min(self.terms.qos, welcome.qos)
        self.terms = self.terms._replace(retain=retain, qos=qos)
        self._tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._keep_alive())]

    async def _read_packet(self) -> tuple[int, bytes]:
        head = await self._reader.readexactly(2)
        if head[0] not in (0x20, 0x40, 0xD0, 0xE0):
            raise ValueError(f"a packet begins with {head[0]:#04x}")
        while not (length := mqtt.variable_integer(head[1:])):
            head += await self._reader.readexactly(1)
        if length[0] > _ANSWER_BYTES:
            raise ValueError(f"a packet has {length[0]} bytes")
        return head[0] >> 4, await self._reader.readexactly(length[0])

    async def _listen(self) -> None:
        try:
            while True:
                kind, body = await self._read_packet()
                if kind == mqtt.DISCONNECT:
                    reason = int.from_bytes(body[:1])
                    return self._lose(BrokerError("the broker closed the connection", reason))
                if kind == mqtt.PINGRESP and self._pongs:
                    self._pongs.popleft().set_result(0)
                elif kind == mqtt.PUBACK:
                    packet_id, reason = mqtt.acknowledgement(body)
                    if waiting := self._acknowledgements.pop(packet_id, None):
                        waiting.set_result(reason)
        except (OSError, EOFError):
            self._lose(BrokerError("the connection was lost"))
        except ValueError as error:
            self._lose(ConnectionError(f"the broker's answer is not MQTT: {error}"))

    async def _keep_alive(self) -> None:
        seconds = min(self.welcome.keepalive or KEEPALIVE_SECONDS, KEEPALIVE_SECONDS)
        try:
            while True:
                await asyncio.sleep(seconds * 0.75)
                pong = self._ping()
                # Behind a backlog the answer may be late; the messages have their own timeout.
                if not self._acknowledgements:
                    await self.wait(pong, TIMEOUT_SECONDS)
        except OSError as error:
            self._lose(error)

    def _lose(self, error: OSError) -> None:
        if not self._lost.done():
            self._lost.set_result(error)

    def _write(self, data: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(data)

    def _ping(self) -> asyncio.Future[int]:
        self._pongs.append(asyncio.Future())
        self._write(mqtt.PING)
        return self._pongs[-1]

    def _send(self, message: Message) -> asyncio.Future[int]:
        packet_id = next(self._packet_ids)
        self._write(mqtt.publish(self.terms, message, packet_id))
        if not self.terms.qos:  # the answer to a ping shows that the message before it arrived
            return self._ping()
        return self._acknowledgements.setdefault(packet_id, asyncio.Future())

    async def publish(
        self, messages: Sequence[Message], answered: Callable[[Message, int], None]
    ) -> None:
        """In order. `answered` gets each message with the reason code of its refusal, or 0."""
        window = min(WINDOW, self.welcome.receive_maximum)
        answers: list[asyncio.Future[int]] = []
        for number, message in enumerate(messages):
            answers += map(self._send, messages[len(answers) : number + window])
            await self.wait(answers[number], TIMEOUT_SECONDS)
            answered(message, answers[number].result())

    async def publish_one(self, message: Message) -> int:
        """The reason code of its refusal, or 0."""
        answer = self._send(message)
        await self.wait(answer, TIMEOUT_SECONDS)
        return answer.result()

    async def wait(self, future: asyncio.Future[Any], timeout: float | None = None) -> None:
        if not future.done():
            both = [future, self._lost]
            await asyncio.wait(both, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        if not future.done():
            raise self._lost.result() if self._lost.done() else TimeoutError("no acknowledgement")

    async def close(self) -> None:
        """With MQTT's goodbye, so that the last will does not go out."""
        self._write(mqtt.GOODBYE)
        self._writer.close()
        with suppress(OSError):
            async with asyncio.timeout(1):
                await self._writer.wait_closed()
        self.abort()

    def abort(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._writer.transport.abort()
