"""Looks at the files of the running jobs, and hands on what is new.

This needs no session, so it goes on while a command waits for its answer.
"""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from euromap.e63 import Master
from euromap.e63.directory import Folder, explain
from euromap.e63.responses import parse_job_response
from euromap.e63.session import RESPONSE_LIMIT, labelled
from euromap.e63.syntax import decode
from euromap.e63.tail import Batch
from opcua_bridge.model import Device, LinkState
from opcua_bridge.protocols.base.jobs import PeriodicJob, Sleeper, now, phase_of
from opcua_bridge.protocols.base.mirror import show_counters
from opcua_bridge.protocols.euromap63.alarms import Alarms
from opcua_bridge.protocols.euromap63.changes import Changes
from opcua_bridge.protocols.euromap63.shots import Shots
from opcua_bridge.protocols.euromap63.status import Status
from opcua_bridge.protocols.euromap63.streams import Stream

_LOOK_SECONDS, _QUICK_LOOK_SECONDS = 0.5, 0.05
_GROUPS = 4
_LOGS_SECONDS = 2.0
"""How often the jobs' response files are checked for a late error."""


@dataclass
class _News:
    status: bytes | None = None
    alarm_list: bytes | None = None
    batches: dict[Stream, Batch[Any]] = field(default_factory=dict)
    logs: dict[Stream, tuple[object, bytes]] = field(default_factory=dict)
    jobs_gone: bool = False
    fault: str = ""


class Reader:
    def __init__(
        self,
        device: Device,
        link: LinkState,
        master: Master,
        parts: tuple[Status, Shots, Alarms, Changes],
    ) -> None:
        self._device = device
        self._link = link
        self._master = master
        self._status, self._shots, self._alarms, self._changes = parts
        self.streams = (
            self._status.stream,
            self._shots.stream,
            self._alarms.listing,
            self._changes.stream,
            self._alarms.log,
        )
        """The most important first."""
        self.on_trouble: Callable[[], None] = lambda: None
        self.jobs_gone = False
        """A running job's file has gone: the share has come back empty, or was tidied."""
        self.oversized: set[Stream] = set()
        self.lock = asyncio.Lock()
        """Held during a look, and while a stream's files are replaced."""
        self.sleeper = Sleeper()
        self._looks = PeriodicJob(phase=phase_of(device.name, _GROUPS))
        self._logs_due = 0.0
        self._shots_looked = -math.inf

    async def run(self) -> NoReturn:
        self._shots_looked = -math.inf
        while True:
            self._link.progress()
            async with self.lock:
                # A backlog waits for the first status, which tells how far the clock is off.
                tails = [s for s in self.streams if s.tail and s.running and self._device.online]
                hurry = await self._look(tails)
            show_counters(self._device, self._master.sessions.counters)
            self._looks.period = min(_LOOK_SECONDS, self._status.period / 4)
            if hurry or self._status.waiting:
                self._looks.period = _QUICK_LOOK_SECONDS
            self._looks.begin()
            await self.sleeper.sleep_until(self._looks.due)

    async def drain(self, stream: Stream) -> None:
        """Read the rest of a stream that has been stopped. The caller holds the lock."""
        while await self._look([stream]):
            self._link.progress()
            await asyncio.sleep(_QUICK_LOOK_SECONDS)

    def _gather(self, folder: Folder, tails: list[Stream], logs: list[Stream]) -> _News:
        news, encoding = _News(), self._master.sessions.encoding
        for stream in self.streams:
            try:
                if stream.tail and stream in tails:
                    if batch := stream.tail.read(folder, encoding):
                        news.batches[stream] = batch
                elif stream is self._status.stream and stream.running:
                    news.status = self._status.read(folder)
                elif stream is self._alarms.listing and stream.running:
                    news.alarm_list = folder.read(f"{stream.name}.DAT", 0, RESPONSE_LIMIT)
                if stream in logs and stream.confirmed:
                    job, log = stream.files("JOB", "LOG")
                    news.jobs_gone |= job not in folder.names
                    if (signature := folder.signature(log)) != stream.log_signature:
                        news.logs[stream] = signature, folder.read(log, 0, RESPONSE_LIMIT) or b""
            except OSError as error:  # such as a file that the machine has locked
                news.fault = explain(error)
        return news

    async def _look(self, tails: list[Stream]) -> bool:
        """Returns whether more is waiting."""
        sessions, looked = self._master.sessions, now()
        young = any(looked - stream.started < _LOGS_SECONDS for stream in self.streams)
        logs = []
        if young or looked >= self._logs_due:
            self._logs_due = looked + _LOGS_SECONDS
            # The file of a job that is confirmed later may be missing from the listing.
            logs = [stream for stream in self.streams if stream.confirmed]
        news = await self._master.directory.poll(lambda at: self._gather(at, tails, logs))
        if news.fault:
            self._device.report(news.fault)
        if news.status is not None and self._status.take(news.status, looked, sessions.encoding):
            sessions.counters.requests += 1  # a timed record stands for a poll
            self._tap(self._status.stream, "DAT", news.status)
        if self._alarms.take_list(news.alarm_list, sessions.encoding):
            self._tap(self._alarms.listing, "DAT", news.alarm_list or b"")
        for stream, batch in news.batches.items():
            self._take(stream, batch)
        more = any(batch.more for batch in news.batches.values())
        if self._shots.stream in tails and not more and not news.fault:
            self._shots_looked = looked
        for stream, (signature, data) in news.logs.items():
            stream.log_signature = signature
            stream.note(parse_job_response(decode(data, sessions.encoding)))
            if stream.error:
                self._tap(stream, "LOG", data)
        self.jobs_gone |= news.jobs_gone
        if self.jobs_gone or self.oversized or any(stream.error for stream in news.logs):
            self.on_trouble()
        return more

    def _take(self, stream: Stream, batch: Batch[Any]) -> None:
        assert stream.tail
        stream.tail.accept(batch)
        if batch.data:
            self._tap(stream, "DAT", batch.data)
        if batch.faults:
            self._master.sessions.counters.bad_frames += len(batch.faults)
            self._device.report(f"{stream.title}: {batch.faults[-1]}")
        if batch.oversized:
            self.oversized.add(stream)
        if stream is self._shots.stream:
            self._shots.take(batch, now() - self._shots_looked)
        elif stream is self._changes.stream:
            self._changes.take(batch)
        else:
            self._alarms.take_log(batch)

    def _tap(self, stream: Stream, suffix: str, data: bytes) -> None:
        self._link.tap(False, labelled(f"{stream.name}.{suffix}", data))
