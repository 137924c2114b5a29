"""The uplink: every message goes into the outbox, and from there to the broker."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import LogOnce, Plant, ServiceState
from opcua_bridge.store.batching import repeating
from opcua_bridge.store.outbox import Outbox
from opcua_bridge.uplink.collector import Collector
from opcua_bridge.uplink.connection import Connection, connect
from opcua_bridge.uplink.pubsub import Publisher, State

log = logging.getLogger(__name__)

RETRY_SECONDS = (0.5, 1.0, 2.0, 5.0, 10.0)
STEADY_SECONDS = 30.0
"""A connection that ends sooner belongs to the same fault as the one before."""
DRAIN_SECONDS = 2.0
"""At a stop, for what is still in the outbox. The rest goes after the next start."""


class Uplink:
    def __init__(self, config: UplinkConfig, directory: Path, plant: Plant) -> None:
        self._config = config
        self._publisher = Publisher(config.prefix, config.publisher)
        self.collector = Collector(config, plant)
        self.outbox = Outbox(directory, config.megabytes)
        self.state = ServiceState(
            "uplink",
            counters={"published": 0, "dropped": 0},
            gauges={"connected": 0, "queued": 0, "bytes": 0},
        )
        self._faults = {"outbox": "", "broker": "not connected yet"}
        self._lost = 0
        self._dropping = False
        self._news: asyncio.Future[None] = asyncio.Future()
        self._drain_until: float | None = None
        self._progress = (0, 0)
        """A batch's id, and how many of its messages the broker has."""

    async def load(self) -> None:
        """Show what an earlier run left. The first `flush` reports a file that is at fault."""
        with suppress(OSError):
            await self.outbox.advance(None)
        self._show()

    async def flush(self) -> None:
        """Move what was heard into the outbox."""
        drafts, now = self.collector.take(), time.time()
        if self.collector.lost:
            self._lost, self.collector.lost = self._lost + self.collector.lost, 0
            self.collector.start_over()
        if not drafts and not self._lost:
            return
        dropped = self.outbox.dropped
        try:
            await self.outbox.put(
                lambda writers: [self._publisher.write_out(each, writers, now) for each in drafts],
                self._lost,
            )
        except Exception as error:
            self._lost += len(drafts)
            if not self._faults["outbox"]:
                unexpected = None if isinstance(error, OSError) else error
                log.error("the uplink drops its messages: %s", error, exc_info=unexpected)
            self._show(outbox=str(error) or repr(error))
            self._wake()
            return
        if self._faults["outbox"]:
            log.info("the uplink's outbox works again")
            self.collector.start_over()
        elif self.outbox.dropped > dropped and not self._dropping:
            self._dropping = True
            log.warning("the uplink's outbox is full: the oldest messages are dropped")
        self._lost = 0
        self._show(outbox="")
        self._wake()

    def _wake(self) -> None:
        if not self._news.done():
            self._news.set_result(None)

    def _show(self, **faults: str) -> None:
        self._faults |= faults
        outbox, state = self.outbox, self.state
        state.fault = self._faults["outbox"] or self._faults["broker"]
        state.counters["dropped"] = outbox.dropped + self._lost
        state.gauges.update(
            connected=int(not self._faults["broker"]), queued=outbox.queued, bytes=outbox.size
        )

    async def send(self) -> None:
        """Keeps a connection until `stop`."""
        failures, log_once = 0, LogOnce(log, limit=10)
        while self._drain_until is None:
            began = time.monotonic()
            try:
                async with connect(self._config, self._publisher.status(State.Error)) as broker:
                    log_once(logging.INFO, f"the uplink is connected to {self._config.url}")
                    await self._serve(broker)
            except Exception as error:
                if not self._faults["broker"] and time.monotonic() - began > STEADY_SECONDS:
                    failures = 0
                    log_once.reset()
                cause = f"{self._config.url}: {error}"
                unexpected = None if isinstance(error, OSError) else error
                log_once(logging.WARNING, f"the uplink is down: {cause}", unexpected)
                self._show(broker=cause)
                await asyncio.sleep(RETRY_SECONDS[min(failures, len(RETRY_SECONDS) - 1)])
                failures += 1

    async def _serve(self, broker: Connection) -> None:
        self._show(broker="")
        sent = told = None
        # A broker that restarted may have lost what it retained.
        fresh = self.state.counters["published"] > 0
        while True:
            self._news = asyncio.Future()
            batch = await self.outbox.advance(sent)
            self._show()
            if self._drain_until and (batch is None or time.monotonic() > self._drain_until):
                await broker.publish([self._publisher.status(State.Disabled)])
                return
            # Subscribers take the last values as current for as long as it is Operational.
            state = State.Error if self._faults["outbox"] else State.Operational
            if state is not told:
                await broker.publish([self._publisher.status(told := state)])
            sent = batch.id if batch else None
            if batch is None:
                if fresh or self._dropping:
                    self.collector.start_over()
                fresh = self._dropping = False
                await broker.wait(self._news)
                continue
            done = self._progress[1] if self._progress[0] == batch.id else 0
            try:
                await broker.publish(batch.messages[done:])
            finally:
                self._progress = (batch.id, done + broker.acknowledged)
                self.state.counters["published"] += broker.acknowledged

    async def stop(self, sending: asyncio.Task[None]) -> None:
        self._drain_until = time.monotonic() + DRAIN_SECONDS
        self._wake()
        if self.state.gauges["connected"]:
            await asyncio.wait([sending], timeout=DRAIN_SECONDS + 1)
        while not sending.done():  # a cancelled aiomqtt still waits for the broker's goodbye
            sending.cancel()
            await asyncio.wait([sending], timeout=0.5)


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
