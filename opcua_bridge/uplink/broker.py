"""Working within a broker's limits, so that no message blocks those behind it.

An MQTT 5 broker states most of its limits. An older one only closes the connection, so the cause is
found by trial: the same login with fewer features, or a status padded to the message's size.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import islice, takewhile

from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.store.outbox import Message
from opcua_bridge.uplink import mqtt
from opcua_bridge.uplink.connection import WINDOW, BrokerError, Connection
from opcua_bridge.uplink.mqtt import V3, V5, Reason, Terms, size_of
from opcua_bridge.uplink.pubsub import Publisher, State
from opcua_bridge.uplink.splitting import fit

log = logging.getLogger(__name__)

MEMORY_SECONDS = 600.0
"""How long a warning stays, and what was found by trial holds. The broker may be changed."""
REFUSED_SECONDS = 60.0
"""How long a topic is skipped after the broker has said that it is forbidden."""
PAUSES = (0.0, 0.02, 0.1, 0.5, 1.0)
"""Between messages. Each complaint about the rate chooses the next, until the backlog is gone."""
_WARNINGS_KEPT = 10

_TOO_FAST = (Reason.Message_rate_too_high, Reason.Quota_exceeded, Reason.Server_busy)
_FORBIDDEN = (Reason.Not_authorized, Reason.Topic_name_invalid, Reason.Payload_format_invalid)
_MAY_BE_THE_MESSAGE = (0, *range(0x80, 0x84), Reason.Packet_too_large, *_FORBIDDEN)
_AWS_SLASHES, _AWS_TOPIC_BYTES = 7, 256


class Broker:
    def __init__(
        self, config: UplinkConfig, publisher: Publisher, count_skipped: Callable[[int], None]
    ) -> None:
        self._config, self._publisher, self._count_skipped = config, publisher, count_skipped
        self._terms = Terms()
        self._stated_limit = mqtt.Welcome(0).packet_bytes
        self._found_limits: dict[bool, int] = {}
        """By whether the message is retained, as is `_largest`: Event Grid has a limit for each."""
        self._largest = {False: 0, True: 0}
        self._refused_topics: dict[str, tuple[float, str]] = {}
        """Until when each is skipped without a try, and why."""
        self._found_at = 0.0
        self._one_by_one = self._slowness = 0
        self._status_refused = False
        self._warnings: dict[str, float] = {}
        self._lacks = ""
        self.published = self.findings = 0

    @property
    def warning(self) -> str:
        recent = (text for text, until in self._warnings.items() if until > time.monotonic())
        return "; ".join(filter(None, [self._lacks, *recent]))

    def limit(self, retained: bool) -> int:
        """The most bytes in a packet."""
        found = (size for kind, size in self._found_limits.items() if retained or not kind)
        return min(self._stated_limit, self._config.message_bytes or self._stated_limit, *found)

    def skip(self, what: str, cause: str) -> None:
        self._count_skipped(1)
        self._warn(f"{what} is skipped: {cause}")

    def skip_too_large(self, what: str, limit: int) -> None:
        self.skip(what, f"it is larger than the broker's limit of {limit} bytes")

    def _warn(self, text: str) -> None:
        now = time.monotonic()
        self._warnings = {each: until for each, until in self._warnings.items() if until > now}
        if text in self._warnings or len(self._warnings) < _WARNINGS_KEPT:
            if text not in self._warnings:
                log.warning("the uplink: %s", text)
            self._warnings[text] = now + MEMORY_SECONDS

    # Logging in

    async def connect(self) -> Connection:
        """The broker then has the status Operational. Raises OSError."""
        if time.monotonic() - self._found_at > MEMORY_SECONDS:
            self._found_limits.clear()
        connection, guessed = await self._negotiate()
        # A broker that was just starting would look the same, but not twice.
        if guessed and connection.terms != self._terms:
            connection.abort()
            terms, (connection, guessed) = connection.terms, await self._negotiate()
            if guessed and connection.terms != terms:
                connection.abort()
                raise BrokerError("the broker closes some connections at the login")
        self._terms, self._stated_limit = connection.terms, connection.welcome.packet_bytes
        lacks = {
            "retained messages": self._config.retain and not self._terms.retain,
            "QoS 1": not self._terms.qos,
            "last will, so the status stays 2 after a kill": not self._terms.will,
        }
        text = ", ".join(f"no {feature}" for feature, lacking in lacks.items() if lacking)
        before, self._lacks = self._lacks, text and f"the broker allows {text}"
        if self._lacks not in ("", before):
            log.warning("the uplink: %s", self._lacks)
        return connection

    async def _negotiate(self) -> tuple[Connection, bool]:
        """Also returns whether a feature was given up without a word from the broker."""
        terms = Terms(V3 if self._config.mqtt_version == "3.1.1" else V5, self._config.retain)
        guessed = False
        while True:
            try:
                return await self._log_in(terms, State.Operational), guessed
            except BrokerError as error:
                fewer = self._fewer(terms, error.reason)
                if fewer is None or fewer == terms:
                    raise
                guessed |= not error.reason
                terms = fewer

    def _fewer(self, terms: Terms, reason: int) -> Terms | None:
        if reason == Reason.Retain_not_supported:
            return terms._replace(retain=False)
        if reason == Reason.QoS_not_supported:
            return terms._replace(qos=0)
        is_vague = reason <= Reason.Unsupported_protocol_version
        if is_vague and terms.version == V5 and self._config.mqtt_version == "auto":
            return terms._replace(version=V3)
        if is_vague and reason != Reason.Unsupported_protocol_version:
            return terms._replace(retain=False, will=terms.retain and terms.will)
        return None

    async def _log_in(self, terms: Terms, state: State) -> Connection:
        connection = await Connection.open(self._config, terms, self._publisher.status(State.Error))
        status = self._publisher.status(state)
        try:
            reason = await connection.publish_one(status)
            if reason and reason not in _FORBIDDEN:
                raise BrokerError(f"the broker refuses {status.topic}", reason)
        except BaseException as error:
            connection.abort()
            if isinstance(error, BrokerError) and not error.reason:
                cause = _topic_advice(status.topic)
                raise BrokerError(
                    f"the broker closes the connection at {status.topic}; {cause}"
                ) from None
            raise
        self._status_refused = bool(reason)
        if reason:
            self._warn(f"the broker refuses {status.topic}: {mqtt.describe(reason)}")
        return connection

    # Publishing

    def caught_up(self) -> None:
        self._slowness = 0

    async def deliver(self, connection: Connection, waiting: deque[Message]) -> None:
        """Empty `waiting`. What is left in it after an OSError is for the next connection."""

        def answered(message: Message, reason: int) -> None:
            if reason and not self._is_only_this_topic(reason):
                raise BrokerError(f"the broker refuses {message.topic}", reason)
            waiting.popleft()
            self._one_by_one = max(0, self._one_by_one - 1)
            if reason:
                # Not tried again at once, for a broker may also close the connection.
                self._refuse_topic(message.topic, mqtt.describe(reason), REFUSED_SECONDS)
                self.skip(message.topic, self._refused_topics[message.topic][1])
            else:
                self._note_passed(message)

        while run := await self._next_run(waiting):
            try:
                await connection.publish(run, answered)
            except BrokerError as error:
                connection.abort()
                if error.reason in _TOO_FAST:
                    self._slowness = min(self._slowness + 1, len(PAUSES) - 1)
                elif error.reason in _MAY_BE_THE_MESSAGE and len(run) > 1:
                    self._one_by_one = WINDOW
                elif error.reason in _MAY_BE_THE_MESSAGE and not self._status_refused:
                    await self._find_cause(waiting)
                raise
            await asyncio.sleep(PAUSES[self._slowness])

    def _is_only_this_topic(self, reason: int) -> bool:
        """If nothing at all may be published, the messages wait for the rules to be corrected."""
        return reason in _FORBIDDEN and (not self._status_refused or self.published > 0)

    def _note_passed(self, message: Message) -> None:
        self.published += 1
        self._largest[message.retain] = max(self._largest[message.retain], size_of(message))

    async def _next_run(self, waiting: deque[Message]) -> list[Message]:
        """What can be sent together. A message larger than any before goes alone."""
        while waiting:
            first, limit = waiting[0], self.limit(waiting[0].retain)
            if self._is_refused(first.topic):
                self.skip(waiting.popleft().topic, self._refused_topics[first.topic][1])
            elif size_of(first) > limit:
                parts, skipped = await asyncio.to_thread(fit, first, limit)
                waiting.popleft()
                waiting.extendleft(reversed(parts))
                for what in skipped:
                    self.skip_too_large(what, limit)
            else:
                most = 1 if self._one_by_one or self._slowness else None
                return list(islice(takewhile(self._is_usual, waiting), most)) or [first]
        return []

    def _is_refused(self, topic: str) -> bool:
        return topic in self._refused_topics and self._refused_topics[topic][0] > time.monotonic()

    def _refuse_topic(self, topic: str, cause: str, seconds: float) -> None:
        self._refused_topics[topic] = time.monotonic() + seconds, f"{cause}; {_topic_advice(topic)}"
        self.findings += 1

    def _is_usual(self, message: Message) -> bool:
        largest = min(self._largest[message.retain], self.limit(message.retain))
        return size_of(message) <= largest and not self._is_refused(message.topic)

    # Finding out why a message fails

    async def _find_cause(self, waiting: deque[Message]) -> None:
        message, size = waiting[0], size_of(waiting[0])
        if await self._passes(message):
            self._note_passed(waiting.popleft())
        elif await self._passes(self._padded(size, message.retain)):
            if not await self._passes(message):
                cause = "the broker closes the connection at it"
                self._refuse_topic(message.topic, cause, MEMORY_SECONDS)
            else:
                self._note_passed(waiting.popleft())
        elif await self._passes(smallest := self._padded(0, message.retain)):
            known = self._largest[message.retain]
            low, high = max(size_of(smallest), known if known < size else 0), size
            while high - low > max(1, high // 32):
                middle = (low + high) // 2
                passed = await self._passes(self._padded(middle, message.retain))
                low, high = (middle, high) if passed else (low, middle)
            self._found_limits[message.retain], self._found_at = low, time.monotonic()
            self.findings += 1
            log.warning(
                "the broker takes no message above about %d bytes; see `message_bytes`", low
            )

    def _padded(self, size: int, retain: bool) -> Message:
        status = self._publisher.status(State.Error)
        return Message(status.topic, status.payload + " " * (size - size_of(status)), retain)

    async def _passes(self, message: Message) -> bool:
        """On a connection of its own. Raises OSError if the answer says nothing of the message."""
        connection = await self._log_in(self._terms, State.Error)
        try:
            if reason := await connection.publish_one(message):
                raise BrokerError(f"the broker refuses {message.topic}", reason)
        except BrokerError as error:
            if error.reason not in _MAY_BE_THE_MESSAGE:
                raise
            return False
        finally:
            connection.abort()
        return True


def _topic_advice(topic: str) -> str:
    if topic.count("/") > _AWS_SLASHES or len(topic) > _AWS_TOPIC_BYTES:
        return "some brokers allow only 8 levels and 256 bytes in a topic, so shorten `prefix`"
    return "check its access rules"
