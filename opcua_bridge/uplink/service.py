"""The uplink: every message goes into the outbox, and from there to the broker."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import LogOnce, Plant, ServiceState
from opcua_bridge.store.batching import repeating
from opcua_bridge.store.outbox import Message, Outbox
from opcua_bridge.store.writers import Writers
from opcua_bridge.uplink.broker import Broker
from opcua_bridge.uplink.collector import Collector
from opcua_bridge.uplink.connection import Connection
from opcua_bridge.uplink.pubsub import Draft, Publisher, State
from opcua_bridge.uplink.splitting import fit

log = logging.getLogger(__name__)

RETRY_SECONDS = (0.5, 1.0, 2.0, 5.0, 10.0)
STEADY_SECONDS = 30.0
"""A connection that ends sooner belongs to the same fault as the one before."""
DRAIN_SECONDS = 2.0
"""At a stop, for what is still in the outbox. The rest goes after the next start."""
UNSTORED_SECONDS = 1.0
"""What the broker acknowledges within this time is never written to the disk."""


class Uplink:
    def __init__(self, config: UplinkConfig, directory: Path, plant: Plant) -> None:
        self._config = config
        self._publisher = Publisher(config.prefix, config.publisher, names=config.writer_names)
        self._broker = Broker(config, self._publisher, self._count_skipped)
        self.collector = Collector(config, plant)
        self.outbox = Outbox(directory, config.megabytes)
        self.state = ServiceState(
            "uplink",
            counters={"published": 0, "dropped": 0, "skipped": 0, "set_aside": 0},
            gauges={"connected": 0, "queued": 0, "bytes": 0},
        )
        self._broker_fault, self._outbox_fault = "not connected yet", ""
        self._dropping = False
        """Messages may have been lost since the outbox was last empty."""
        self._news: asyncio.Future[None] = asyncio.Future()
        self._nothing_in_flight: asyncio.Future[None] = asyncio.Future()
        self._drain_until: float | None = None
        self._progress: tuple[int, deque[Message]] = (0, deque())
        """A batch's id, and those of its messages that the broker does not have yet."""

    async def load(self) -> None:
        """Show what an earlier run left."""
        await self.outbox.advance(None)
        self._show()

    async def flush(self) -> None:
        """Move what was heard into the outbox."""
        drafts, outbox = self.collector.take(), self.outbox
        if self.collector.lost:
            outbox.count_dropped(self.collector.lost)
            self.collector.lost = 0
            self.collector.start_over()
        if drafts:
            is_direct = not self._broker_fault and not outbox.queued
            await self._put(drafts)
            if is_direct:
                self._nothing_in_flight = asyncio.Future()
                _settle(self._news)
                await asyncio.wait([self._nothing_in_flight], timeout=UNSTORED_SECONDS)
        dropped = outbox.dropped - self.state.counters["skipped"]
        await outbox.store()
        self._show()
        if outbox.dropped - self.state.counters["skipped"] > dropped and not self._dropping:
            self._dropping = True
            log.warning("the uplink's outbox is full: the oldest messages are dropped")
        _settle(self._news)

    async def _put(self, drafts: list[Draft]) -> None:
        now, limits = time.time(), {kind: self._broker.limit(kind) for kind in (False, True)}
        too_large: list[tuple[str, int]] = []

        def compose(writers: Writers) -> list[Message]:
            messages = []
            for draft in drafts:
                whole = self._publisher.write_out(draft, writers, now)
                limit = limits[whole.retain]
                parts, skipped = fit(whole, limit, partial(writers.take_number, draft.levels))
                messages += parts
                too_large.extend((what, limit) for what in skipped)
            return messages

        try:
            await self.outbox.put(compose, in_memory=True)
        except Exception:
            log.exception("a fault in the bridge: the uplink drops %d messages", len(drafts))
            self.outbox.count_dropped(len(drafts))
        for what, limit in too_large:
            self._broker.skip_too_large(what, limit)

    def _count_skipped(self, messages: int) -> None:
        self.state.counters["skipped"] += messages
        self.outbox.count_dropped(messages)

    def _show(self) -> None:
        outbox, state = self.outbox, self.state
        if outbox.fault and not self._outbox_fault:
            log.error("the uplink keeps its messages in memory only: %s", outbox.fault)
        elif self._outbox_fault and not outbox.fault:
            log.info("the uplink's outbox works again")
            self._dropping = True
        self._dropping |= outbox.times_set_aside > state.counters["set_aside"]
        self._outbox_fault = outbox.fault
        state.fault = "; ".join(filter(None, [self._broker_fault, outbox.fault]))
        state.warning = self._broker.warning
        state.counters.update(
            published=self._broker.published,
            dropped=outbox.dropped,
            set_aside=outbox.times_set_aside,
        )
        connected = int(not self._broker_fault)
        state.gauges.update(connected=connected, queued=outbox.queued, bytes=outbox.size)

    async def send(self) -> None:
        """Keeps a connection until `stop`."""
        failures, log_once = 0, LogOnce(log, limit=10)
        while self._drain_until is None:
            began, findings = time.monotonic(), self._broker.findings
            try:
                connection = await self._broker.connect()
                try:
                    log_once(logging.INFO, f"the uplink is connected to {self._config.url}")
                    await self._serve(connection)
                finally:
                    connection.abort()
            except Exception as error:
                if not self._broker_fault and time.monotonic() - began > STEADY_SECONDS:
                    failures = 0
                    log_once.reset()
                self._broker_fault = f"{self._config.url}: {error}"
                unexpected = None if isinstance(error, OSError) else error
                log_once(logging.WARNING, f"the uplink is down: {self._broker_fault}", unexpected)
                self._show()
                _settle(self._nothing_in_flight)
                failures = 0 if self._broker.findings > findings else failures
                await asyncio.sleep(RETRY_SECONDS[min(failures, len(RETRY_SECONDS) - 1)])
                failures += 1

    async def _serve(self, connection: Connection) -> None:
        self._broker_fault = ""
        sent, stated = None, time.monotonic()
        # A broker that restarted may have lost what it retained.
        fresh = self._broker.published > 0
        while True:
            self._news = asyncio.Future()
            batch = await self.outbox.advance(sent)
            self._show()
            if self._drain_until and (batch is None or time.monotonic() > self._drain_until):
                await connection.publish_one(self._publisher.status(State.Disabled))
                return await connection.close()
            sent = batch.id if batch else None
            if batch:
                if self._progress[0] != batch.id:
                    self._progress = (batch.id, deque(batch.messages))
                await self._broker.deliver(connection, self._progress[1])
                continue
            _settle(self._nothing_in_flight)
            self._broker.caught_up()
            is_due = time.monotonic() - stated >= self._config.key_frame_interval
            if is_due and not connection.terms.retain:  # for those who have subscribed since
                await connection.publish_one(self._publisher.status(State.Operational))
                fresh, stated = True, time.monotonic()
            if fresh or self._dropping:
                self.collector.start_over()
            fresh = self._dropping = False
            await connection.wait(self._news)

    async def stop(self, sending: asyncio.Task[None]) -> None:
        self._drain_until = time.monotonic() + DRAIN_SECONDS
        _settle(self._news)
        if not self._broker_fault:
            await asyncio.wait([sending], timeout=DRAIN_SECONDS + 1)
        sending.cancel()
        await asyncio.wait([sending])


def _settle(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


@asynccontextmanager
async def serve_uplink(
    config: UplinkConfig, directory: Path, plant: Plant
) -> AsyncIterator[Uplink]:
    """Starts without its broker, and whatever the broker does, the plant never waits for it."""
    if (config.password_file or config.password_env) and not config.url.tls:
        log.warning("the uplink sends its password unencrypted; use mqtts://")
    uplink = Uplink(config, directory, plant)
    await uplink.load()
    plant.services["uplink"] = uplink.state
    plant.watch(uplink.collector)
    sending = asyncio.create_task(uplink.send(), name="uplink")
    try:
        async with repeating(uplink.flush, config.interval):
            yield uplink
    finally:
        plant.unwatch(uplink.collector)
        await uplink.stop(sending)
        del plant.services["uplink"]
        await uplink.outbox.close()
