"""Sets the machine up, and keeps its jobs running.

The shot report and the change log outlive the bridge: after a restart they are read on from the
bookmark. The other jobs show a present state, and are started anew.
"""

import asyncio
import logging
import zlib
from contextlib import suppress
from functools import partial
from typing import NoReturn

from euromap import BadFrame, Busy, EuromapError, LinkDown, NoAnswer, NotFound, Refused, Unsupported
from euromap.e63 import MachineError, Master, jobs
from euromap.e63.directory import Folder
from euromap.e63.errors import ALREADY_RUNS, OFFLINE, SESSION, UNKNOWN_TOKEN
from euromap.e63.master import report_columns
from euromap.e63.session import RESPONSE_LIMIT
from euromap.e63.syntax import decode
from euromap.e63.tail import Position
from opcua_bridge.protocols.base.jobs import AT_ONCE, NEVER, PeriodicJob, first_due, now
from opcua_bridge.protocols.euromap63.bookmark import Place
from opcua_bridge.protocols.euromap63.recheck import Recheck
from opcua_bridge.protocols.euromap63.station import Station
from opcua_bridge.protocols.euromap63.streams import Room, Stream

log = logging.getLogger(__name__)

RETRY_SECONDS = (0.5, 1.0, 2.0, 4.0)
"""The waits before a machine that is offline is tried again; the last one repeats."""
_SWEEP_SECONDS = 30.0
_LONGEST_BACKOFF = 300.0


class Supervisor:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._device = station.device
        self._master: Master = station.master
        self._sessions = station.master.sessions
        self._reader = station.reader
        self._status = station.status
        self._reader.on_trouble = station.sleeper.wake
        self._must_probe = self._probed = False
        self._patience = 0.0
        """Added to the silence after which the machine is set up again."""
        self._left: set[str] = set()
        """The names of this host's jobs that may still be running."""
        self._recheck = Recheck(station)
        self._sweep = PeriodicJob(period=_SWEEP_SECONDS)
        self._tick = PeriodicJob(period=1.0, phase=0.0)

    async def run(self) -> NoReturn:
        failures = 0
        while True:
            try:
                async with self._station.scheduler.poll():
                    await self._set_up()
                await self._keep()
            except LinkDown:
                raise
            except EuromapError as error:
                failures = 0 if self._device.online else failures + 1
                self._status.on_hold = True
                self._device.go_offline(str(error))
                self._station.scheduler.drop()
                await asyncio.sleep(RETRY_SECONDS[min(failures, len(RETRY_SECONDS) - 1)])

    async def _set_up(self) -> None:
        station, discovery, tokens = self._station, self._station.discovery, self._station.tokens
        self._status.on_hold = True
        if station.config.cyclic:
            await self._connect()
        self._sessions.restarted = False
        await discovery.identify()
        tokens.listed = await discovery.list_tokens()
        async with self._reader.lock:
            for stream in self._reader.streams:
                stream.running = stream.confirmed = False
                stream.error, stream.due = None, NEVER
            self._reader.jobs_gone = False
        present = await self._master.directory.visit(lambda folder: set(folder.names))
        active = {*discovery.info.active("ActiveReports"), *discovery.info.active("ActiveEvents")}
        self._left |= {
            stream.name
            for stream in self._reader.streams
            if stream.name in active or f"{stream.name}.JOB" in present
        }
        await self._stop(self._status.stream)
        await self._plan()
        for stream in self._reader.streams[1:]:
            if not self._can_resume(stream):
                await self._stop(stream)
        station.alarms.forget()
        for stream in self._reader.streams:
            if stream.job:
                await self._start(
                    stream, is_listed=stream.name in active and self._can_resume(stream)
                )
        self._status.on_hold = False
        station.polls.period = self._status.period
        station.polls.due = NEVER if self._status.stream.job else AT_ONCE
        self._recheck.reset()
        self._sweep.run_in(_SWEEP_SECONDS)
        self._reader.sleeper.wake()

    async def _connect(self) -> None:
        try:
            if await self._master.connect():
                self._patience = 0.0
                log.info("the interface of %s has restarted", self._device.name)
        except MachineError as error:
            if error.code != (SESSION, 2):  # it does not know CONNECT, but it has answered
                raise

    async def _plan(self) -> None:
        """Choose the tokens, and the jobs for which the machine has room."""
        station, status, sessions = self._station, self._status, self._sessions
        samples = dict.fromkeys(station.tokens.candidates(), "")
        self._probed = self._must_probe or station.tokens.listed is None
        if self._probed:
            with suppress(Busy):  # it has no room for another report just now
                samples = await station.discovery.probe(list(samples))
        if not samples:
            raise Unsupported("the machine has none of the standard's tokens or the config's")
        columns = report_columns(list(samples))
        room = Room.of(station.discovery.info, sessions.prefix)
        for stream in self._reader.streams:
            wanted = station.config.cyclic and (
                station.shots.wanted or stream is not station.shots.stream
            )
            stream.job = None
            if wanted and room.take(stream.kind):
                file = sessions.path_of(f"{stream.name}.DAT")
                mode: jobs.Mode = "APPEND" if stream.tail else "REWRITE"
                if stream.kind == "REPORT":
                    every = 0 if stream.tail else status.whole_seconds
                    command = jobs.report(stream.name, file, columns, mode, every)
                else:
                    command = jobs.event(stream.name, stream.kind, file, mode)
                stream.job = sessions.job(stream.name, [command], endless=True)
        station.can_ask_once = room.has("REPORT")
        status.reset(columns)
        station.tokens.adopt(samples, status.max_age)
        station.shots.adopt()

    def _place(self, stream: Stream) -> Place | None:
        station = self._station
        places = {
            station.shots.stream: station.bookmark.shots,
            station.changes.stream: station.bookmark.changes,
        }
        return places.get(stream)

    def _checksum(self, stream: Stream) -> int:
        serial_number = self._station.discovery.serial_number.encode()
        return zlib.crc32(stream.job.text + serial_number) or 1 if stream.job else 0

    def _can_resume(self, stream: Stream) -> bool:
        place = self._place(stream)
        return bool(place and place.job and place.job == self._checksum(stream))

    async def _stop(self, stream: Stream) -> None:
        """End the job, read the rest of its file, and remove its files."""
        station, place = self._station, self._place(stream)
        stream.confirmed = False
        if stream.name in self._left:
            try:
                await self._master.abort(
                    "REPORT" if stream.kind == "REPORT" else "EVENT", stream.name
                )
            except MachineError as error:
                if error.code[0] <= SESSION:
                    raise
            self._left.discard(stream.name)
        async with self._reader.lock:
            if stream.tail and (stream.running or (place and place.job)):
                if place and not stream.running:
                    columns = await self._master.directory.visit(partial(self._columns, stream))
                    stream.tail.resume(place.position, columns)
                await self._reader.drain(stream)
            stream.running, stream.error, stream.stopped = False, None, now()
            self._reader.oversized.discard(stream)
            if place:
                place.job = 0
                station.bookmark.save()
            await self._master.directory.visit(partial(_remove_files, stream))

    def _columns(self, stream: Stream, folder: Folder) -> tuple[str, ...]:
        """Those of the job that was left running, which may differ from the present ones."""
        if stream.kind != "REPORT":
            return ()
        job = folder.read(f"{stream.name}.JOB", 0, 8 * RESPONSE_LIMIT) or b""
        return jobs.report_columns(decode(job, self._sessions.encoding)) or ("COUNT",)

    async def _start(self, stream: Stream, *, is_listed: bool = False) -> None:
        station, place, job = self._station, self._place(stream), stream.job
        assert job
        async with self._reader.lock:
            stream.resumed = self._can_resume(stream)
            if place and not stream.resumed:
                place.job, place.position = self._checksum(stream), Position()
                if stream is station.shots.stream:
                    station.bookmark.record = None
                station.bookmark.save()
            if stream.tail:
                columns = report_columns(list(station.tokens.read)) * (stream.kind == "REPORT")
                stream.tail.resume(place.position if place else Position(), columns)
            if stream is self._status.stream:
                self._status.begin()
            elif stream is station.alarms.listing:
                station.alarms.reset()
            elif stream is station.shots.stream:
                station.shots.expect_records()
            stream.running, stream.ended, stream.due = True, False, NEVER
            stream.log_signature = None
        self._left.add(stream.name)
        try:
            if is_listed:
                await self._master.directory.visit(partial(_restore_job_file, stream))
            else:
                stream.note(await self._sessions.exchange(job))
        except MachineError as error:
            if error.code == OFFLINE:
                raise
            stream.error = error
        stream.confirmed, stream.started = True, now()

    async def _keep(self) -> None:
        """Returns when the machine has to be set up again."""
        station, began = self._station, now()
        while not (self._sessions.restarted or self._reader.jobs_gone):
            if self._is_silent(began):
                return
            if (stream := next(filter(self._needs_care, self._reader.streams), None)) is not None:
                async with station.scheduler.poll():
                    if not await self._care_for(stream):
                        return
            elif station.polls.is_due:
                if not await self._poll():
                    return
            elif self._recheck.job.is_due:
                self._recheck.job.begin()
                async with station.scheduler.poll():
                    if await self._recheck.has_changed():
                        return
            elif self._sweep.is_due:
                self._sweep.begin()
                async with station.scheduler.poll():
                    await self._sessions.sweep()
            else:
                self._tick.begin()
                await station.sleeper.sleep_until(first_due(station.polls, self._tick))

    def _is_silent(self, began: float) -> bool:
        """Whether the heartbeat has stopped. Raises NoAnswer if it never began."""
        status, timeout = self._status, self._sessions.timeout
        if not status.stream.job:
            return False
        if status.shown_at < status.stream.stopped:
            if now() > began + status.max_age + timeout:
                raise NoAnswer("the machine took the status report, but writes no record")
            return False
        if now() < max(status.shown_at, began) + status.max_age + self._patience:
            return False
        # If it turns out to have been there all along, it is only slow.
        self._patience = min(2 * self._patience + 1, timeout)
        return True

    def _needs_care(self, stream: Stream) -> bool:
        station = self._station
        if stream is station.shots.stream and stream.running and station.shots.is_silent:
            stream.error = NoAnswer("the machine makes shots, but writes no record of them")
        outdated = stream is station.alarms.listing and station.alarms.list_is_outdated
        return bool(
            stream.error or stream.due <= now() or stream in self._reader.oversized or outdated
        )

    async def _care_for(self, stream: Stream) -> bool:
        """Start it again, at once or later. Returns False if the tokens have to be checked."""
        error = stream.error
        code = error.code if isinstance(error, MachineError) else None
        if code == UNKNOWN_TOKEN and not self._probed:
            self._must_probe = True
            return False
        if error and stream is self._status.stream:
            if code not in ALREADY_RUNS:
                raise Refused(f"{stream.title}: {error}")
            # It is aborted once. If the machine cannot do that, the old report has to serve.
            stream.error, stream.resumed = None, True
            stream.failures += 1
            return stream.failures > 1
        if error is None and stream.running and stream is self._station.alarms.listing:
            await self._renew(stream)
            return True
        if stream.running:
            await self._stop(stream)
        if error is None:
            await self._start(stream)
            return True
        if stream.stopped - stream.started > _LONGEST_BACKOFF:
            stream.failures = 0
        stream.due = now() + min(4**stream.failures - 1, _LONGEST_BACKOFF)
        stream.failures = min(stream.failures + 1, 10)
        self._device.report(f"{stream.title}: {error}")
        self._station.log_once(logging.WARNING, f"{self._device.name}: {stream.title}: {error}")
        return True

    async def _renew(self, stream: Stream) -> None:
        """If other hosts hold all sessions, the machine stays online, and this is tried again."""
        stream.failures = 0
        try:
            await self._stop(stream)
            await self._start(stream)
        except Busy:
            stream.started = now()

    async def _poll(self) -> bool:
        """Ask for one record. Returns False if the tokens have to be checked."""
        station = self._station
        station.polls.begin()
        if self._status.stream.job:  # it was a command's read-back
            station.polls.due = NEVER
        try:
            async with station.scheduler.poll():
                await station.ask_once()
        except NotFound:
            if self._probed:
                raise
            self._must_probe = True
            return False
        except (MachineError, BadFrame) as error:
            if not self._status.stream.job:
                raise
            station.can_ask_once = False
            self._device.report(f"a report of one record: {error}")
        return True


def _remove_files(stream: Stream, folder: Folder) -> None:
    """A file that cannot be removed fails the link: its old records would pass for new ones."""
    for name in stream.files("DAT", "OLD", "LOG", "JOB"):
        folder.remove(name)


def _restore_job_file(stream: Stream, folder: Folder) -> None:
    if stream.job and f"{stream.name}.JOB" not in folder.names:
        folder.write(f"{stream.name}.JOB", stream.job.text)
