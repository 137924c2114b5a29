"""The session layer (clause 2.6): one request at a time, from its file to its answer.

Other hosts may use the same directory. This host knows its own files by its `host_id`, such as
63: its request ids begin with `63`, and its jobs, reports and files with `B63`.
"""

import asyncio
import random
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from euromap.counters import Counters
from euromap.deadline import Deadline
from euromap.e63 import jobs
from euromap.e63.directory import Directory, Folder
from euromap.e63.errors import BUSY, RESTARTED, MachineError, Unfinished
from euromap.e63.responses import Answer, parse_job_response, parse_session_response
from euromap.e63.syntax import DEFAULT_ENCODING, decode, encode
from euromap.errors import Busy, LinkDown, NoAnswer

Tap = Callable[[bool, bytes], None]
Results = dict[int, MachineError | None]

RESPONSE_LIMIT = 64 * 1024
_USUAL_SESSIONS = 10
_ANSWER_SUFFIXES = ("RSP", "TRP")
_SESSION_FILE = re.compile(r"SESS(\d{4})\.(REQ|RSP|TRP)", re.ASCII)
_FIRST_LOOK, _SLOWEST_LOOK = 0.02, 0.1
_CLOSING_SECONDS = 1.0
"""For the machine to finish a session that it has answered."""
_BUSY_SECONDS = 0.5
_OUTPUT_SECONDS = 1.5
"""An output file that rests so long is whole, on a machine that answers only the JOB command."""
_KEPT_SECONDS = 60.0


@dataclass(frozen=True)
class Job:
    name: str
    text: bytes
    awaited: int
    """The commands after JOB whose results are waited for. 0 for a job that goes on running."""
    output: str = ""
    """The file that a job which only reads will write. It can stand in for a missing result."""


@dataclass
class _Attempt:
    id: str
    job: Job | None
    deadline: Deadline | None
    number: int | None = None
    """The session's number, from the moment at which the request may be on the share."""
    over: bool = False
    answered: bool = False
    output: tuple[object, float] = (None, 0.0)
    """The output file's signature, and since when it has had that."""

    def wanted(self) -> bool:
        return not self.over and (self.deadline is None or self.deadline.remaining() > 0)


@dataclass
class _Progress:
    waiting: bool
    """The request file is still there."""
    response: bytes
    log: bytes
    answer: Answer | None = None
    results: Results = field(default_factory=dict)


def labelled(name: str, data: bytes) -> bytes:
    """A file as the wire monitor shows it: its name in a comment, and then its content."""
    return b"// " + name.encode() + b"\r\n" + data + b"\r\n" * (not data.endswith((b"\r", b"\n")))


def _peek(folder: Folder, *names: str) -> bytes:
    """The start of the first of these files. One that the machine has locked is not there yet."""
    for name in names:
        with suppress(OSError):
            if data := folder.read(name, 0, RESPONSE_LIMIT):
                return data
    return b""


def _answer_files(number: int) -> list[str]:
    return [f"SESS{number:04}.{suffix}" for suffix in _ANSWER_SUFFIXES]


def _first_word(data: bytes) -> str:
    return "".join(decode(data, "ascii").split()[:1])


def _discard(folder: Folder, *names: str) -> None:
    """A file that is locked goes at a later sweep."""
    for name in names:
        with suppress(OSError):
            folder.remove(name)


class Sessions:
    def __init__(
        self,
        directory: Directory,
        timeout: float,
        numbers: Sequence[int] | None,
        host_id: int,
        tap: Tap | None,
    ) -> None:
        self.directory = directory
        self.timeout = timeout
        self.prefix = f"B{host_id:02}"
        self.encoding = DEFAULT_ENCODING
        self.machine_path = ""
        self.lowest_number = 0
        self.max_sessions: int | None = None
        self.restarted = False
        """The machine has said that its interface restarted. The user resets it."""
        self.counters = Counters()
        self.tap: Tap = tap or (lambda sent, data: None)
        self._numbers = numbers
        self._own_id = re.compile(rf"{host_id:02}\d{{6}}", re.ASCII)
        self._own_file = re.compile(rf"{self.prefix}\d{{5}}\.\w+", re.ASCII)
        self._id_prefix = f"{host_id:02}"
        # At random, so that a late answer to the process before is not taken for a new one.
        self._serial = random.SystemRandom().randrange(10**6)
        self._lock = asyncio.Lock()
        self._orphans: dict[tuple[str, object], float] = {}
        self._kept: dict[str, float] = {}
        self._timed_out = False
        self._abandoned: int | None = None
        """The last session's number, if it timed out. The machine may still delete its request."""

    def _next(self) -> int:
        self._serial = (self._serial + 1) % 10**6
        return self._serial

    def new_name(self) -> str:
        """For a job that runs once. No other has it, so its files cannot be another job's."""
        return f"{self.prefix}{self._next() % 10**5:05}"

    def keep(self, file: str) -> None:
        """Spare a file from the sweeps for a while, or until `release`."""
        now = time.monotonic()
        self._kept = {name: end for name, end in self._kept.items() if end > now}
        self._kept[file] = now + self.timeout + _KEPT_SECONDS

    def release(self, file: str) -> None:
        self._kept.pop(file, None)
        self.directory.post(lambda folder: _discard(folder, file))

    def path_of(self, file: str) -> str:
        """The file's name as the machine sees it."""
        path = self.machine_path
        separator = "/" if "/" in path and "\\" not in path else "\\"
        return path.rstrip(separator) + separator + file if path else file

    def job(
        self, name: str, commands: Sequence[str], *, endless: bool = False, output: str = ""
    ) -> Job:
        text = jobs.job(name, self.path_of(f"{name}.LOG")) + "".join(commands)
        return Job(name, encode(text, self.encoding), 0 if endless else len(commands), output)

    async def sweep(self) -> list[str]:
        """Remove what this host's earlier requests have left. Returns their SET and DOWNLOAD."""
        async with self._lock:
            return await self.directory.visit(self._sweep)

    def _sweep(self, folder: Folder) -> list[str]:
        unfinished = []
        for name in list(folder.names):
            if match := _SESSION_FILE.fullmatch(name):
                reserved = int(match[1]) in (self._numbers or ())
                if reserved or self._own_id.fullmatch(_first_word(_peek(folder, name))):
                    _discard(folder, name)
        for name in list(filter(self._own_file.fullmatch, folder.names)):
            if name.endswith(".JOB"):
                commands = jobs.parse_commands(decode(_peek(folder, name), self.encoding))
                unfinished += [" ".join(c[:3]) for c in commands if c[0] in ("SET", "DOWNLOAD")]
            if self._kept.get(name, 0) < time.monotonic():
                _discard(folder, name)
        return unfinished

    def _free_numbers(self, folder: Folder) -> list[int]:
        count = min(self.max_sessions or _USUAL_SESSIONS, 9999)
        numbers = self._numbers or range(self.lowest_number, self.lowest_number + count)
        files = [match for name in folder.names if (match := _SESSION_FILE.fullmatch(name))]
        taken = {int(match[1]) for match in files}
        asked = {int(match[1]) for match in files if match[2] == "REQ"}
        now = time.monotonic()
        seen = [(m[0], folder.signature(m[0])) for m in files if int(m[1]) not in asked]
        self._orphans = {key: self._orphans.get(key, now) for key in seen}
        # An answer that no host collects holds its number for ever. It goes only in need.
        if taken.issuperset(numbers) or (self._timed_out and self.max_sessions is None):
            for (name, _), since in self._orphans.items():
                if now - since > self.timeout / 2 and int(name[4:8]) in numbers:
                    _discard(folder, name)
                    taken.discard(int(name[4:8]))
        free = [number for number in numbers if number not in taken]
        if self._numbers or self.max_sessions:  # or else the next number may not exist
            free.sort(key=lambda number: number == self._abandoned)
        return free

    def _submit(self, attempt: _Attempt, request: bytes, folder: Folder) -> bool:
        """Whether the request is on the share. This may run long after its caller has gone."""
        if not attempt.wanted():
            return False
        self._sweep(folder)
        free, via = self._free_numbers(folder), f"{self.prefix}{attempt.id[-5:]}.TMP"
        if free and (job := attempt.job):
            folder.remove(f"{job.name}.LOG")
            folder.write(f"{job.name}.JOB", job.text)
        for number in free:
            attempt.number = number
            if folder.write(f"SESS{number:04}.REQ", request, via=via, wanted=attempt.wanted):
                if not attempt.wanted():
                    self._withdraw(attempt, folder)
                return True
            attempt.number = None
            if not attempt.wanted():
                break
        return False

    def _look(self, attempt: _Attempt, folder: Folder) -> _Progress:
        assert attempt.number is not None
        progress = _Progress(
            f"SESS{attempt.number:04}.REQ" in folder.names,
            _peek(folder, *_answer_files(attempt.number)),
            _peek(folder, f"{attempt.job.name}.LOG") if attempt.job else b"",
        )
        progress.results = parse_job_response(decode(progress.log, self.encoding))
        if attempt.job and attempt.job.output and progress.results == {1: None}:
            signature, now = folder.signature(attempt.job.output), time.monotonic()
            if signature != attempt.output[0]:
                attempt.output = signature, now
            elif signature and signature[0] and now - attempt.output[1] > _OUTPUT_SECONDS:
                progress.results[2] = None
        for answer in parse_session_response(decode(progress.response, self.encoding)):
            # A failure of the whole session has no id.
            if answer.to == attempt.id or (answer.error and not answer.to):
                progress.answer = answer
        return progress

    def _withdraw(self, attempt: _Attempt, folder: Folder) -> bool:
        """Returns whether the request was still there. Without its file, a job cannot run."""
        removed = False
        if attempt.number is not None:
            request = f"SESS{attempt.number:04}.REQ"
            if _first_word(_peek(folder, request)) == attempt.id:
                _discard(folder, request)
                removed = True
        if attempt.job and attempt.job.awaited:
            _discard(folder, f"{attempt.job.name}.JOB")
        return removed

    def _close(self, attempt: _Attempt, folder: Folder) -> None:
        self._withdraw(attempt, folder)
        for name in _answer_files(attempt.number) if attempt.number is not None else ():
            word = _first_word(_peek(folder, name))
            foreign = len(word) == len(attempt.id) and word.strip("?") not in ("", attempt.id)
            if attempt.answered or not foreign:
                _discard(folder, name)
        if attempt.job and attempt.job.awaited:
            _discard(folder, f"{attempt.job.name}.LOG")
            if not attempt.answered:
                _discard(folder, attempt.job.output)

    async def exchange(self, job: Job | None, deadline: Deadline | None = None) -> Results:
        """Execute the job, or CONNECT without one. Returns the results so far, by command.

        Raises MachineError if the job as a whole is refused, NoAnswer if it may have run, and
        Busy or LinkDown if nothing was sent.
        """
        async with self._lock:
            end = time.monotonic() + self.timeout
            while True:
                attempt = _Attempt(f"{self._id_prefix}{self._next():06}", job, deadline)
                try:
                    await self._send(attempt, end)
                    return await self._wait(attempt)
                except MachineError as error:
                    self.restarted |= error.code == RESTARTED
                    if error.code != BUSY or time.monotonic() + _BUSY_SECONDS > end:
                        raise
                except LinkDown as error:
                    if attempt.number is None:
                        raise
                    raise NoAnswer(f"{error}; the request may still take effect") from None
                finally:
                    attempt.over = True
                    self.directory.post(partial(self._close, attempt))
                self.counters.retries += 1
                await asyncio.sleep(_BUSY_SECONDS)

    async def _send(self, attempt: _Attempt, end: float) -> None:
        job, text = attempt.job, jobs.connect(attempt.id)
        if job:
            text = jobs.execute(attempt.id, self.path_of(f"{job.name}.JOB"))
        request = encode(text, self.encoding)
        while not await self.directory.visit(partial(self._submit, attempt, request)):
            if not attempt.wanted():
                raise Busy("the caller's time ran out; nothing was sent")
            if time.monotonic() > end:
                raise Busy("other hosts hold all session numbers; nothing was sent")
            await asyncio.sleep(_SLOWEST_LOOK)
        self.counters.requests += 1
        if job:
            self.tap(True, labelled(f"{job.name}.JOB", job.text))
        self.tap(True, labelled(f"SESS{attempt.number:04}.REQ", request))

    async def _wait(self, attempt: _Attempt) -> Results:
        end, pause = time.monotonic() + self.timeout, _FIRST_LOOK
        deadline, withdrawn = attempt.deadline, False
        while True:
            await asyncio.sleep(min(pause, deadline.remaining()) if deadline else pause)
            pause = min(pause * 1.5, _SLOWEST_LOOK)
            if deadline and not deadline.remaining():
                # A job that the machine has taken is still followed to its end.
                deadline = None
                withdrawn = await self.directory.visit(partial(self._withdraw, attempt))
            progress = await self.directory.visit(partial(self._look, attempt))
            if not attempt.answered and _is_answered(attempt.job, progress):
                attempt.answered, end = True, time.monotonic() + _CLOSING_SECONDS
            # A machine that deletes the request last would delete the next one of this number.
            closed = not progress.waiting and (progress.answer or progress.response.endswith(b";"))
            late = time.monotonic() > end
            if attempt.answered and (closed or late):
                return self._conclude(attempt, progress)
            if late or (withdrawn and not progress.answer and not progress.results):
                self.counters.timeouts += 1
                self._timed_out, self._abandoned = True, attempt.number
                self._show(attempt, progress)
                raise self._silence(attempt, progress, late)

    def _show(self, attempt: _Attempt, progress: _Progress) -> None:
        if progress.response:
            self.tap(False, labelled(f"SESS{attempt.number:04}.RSP", progress.response))
        if attempt.job and progress.log:
            self.tap(False, labelled(f"{attempt.job.name}.LOG", progress.log))

    def _conclude(self, attempt: _Attempt, progress: _Progress) -> Results:
        self._timed_out, self._abandoned = False, None
        self._show(attempt, progress)
        if error := (progress.answer and progress.answer.error) or progress.results.get(1):
            raise error
        if not _is_answered(attempt.job, progress):
            raise NoAnswer("the machine's answer has gone; the request may have taken effect")
        return progress.results

    def _silence(self, attempt: _Attempt, progress: _Progress, late: bool) -> NoAnswer:
        within = f"within {self.timeout:g} s" if late else "in the caller's time"
        if progress.answer or progress.results:
            return Unfinished(f"the machine took the job, but gave no result {within}; it may run")
        request = f"SESS{attempt.number:04}.REQ"
        if attempt.job is None:
            return NoAnswer(f"the machine did not answer {request} {within}")
        return NoAnswer(
            f"the machine did not answer {request} {within}; the request is withdrawn,"
            " but may have taken effect if the machine had read it"
        )


def _is_answered(job: Job | None, progress: _Progress) -> bool:
    if (progress.answer and progress.answer.error) or progress.results.get(1):
        return True
    if job is None or not job.awaited:
        return bool(progress.answer or progress.results)
    return all(number in progress.results for number in range(2, 2 + job.awaited))
