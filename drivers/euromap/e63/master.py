"""The host's side of one machine: each command of clause 3.10 that runs once."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Literal, Self

from euromap.deadline import Deadline
from euromap.e63 import datasets, jobs
from euromap.e63.description import Info, Token, parse_ids, parse_info
from euromap.e63.directory import Directory, Folder, explain, parse_directory_url
from euromap.e63.errors import RESTARTED, MachineError, Unfinished
from euromap.e63.records import Row, parse_report
from euromap.e63.session import Sessions, Tap, labelled
from euromap.e63.syntax import decode, find_encoding
from euromap.errors import BadFrame, EuromapError, NotFound

TIMEOUT = 30.0
HOST_ID = 63
HANG_SECONDS = 10.0
"""The longest that one visit to the directory may take."""
_LOOK_SECONDS = 0.1
_ABORT_SECONDS = 10.0
_SETTLE_SECONDS = 0.5
"""Some machines answer PROCESSED before they write. A file is whole when it rests this long."""


def report_columns(tokens: Sequence[str]) -> tuple[str, ...]:
    """COUNT is last because it is never empty: a record that has it is whole."""
    return ("DATE", "TIME", *tokens, "COUNT")


class Master:
    """The host for the machine whose session directory is `directory`, a path or a file URL.

    `timeout` is the wait for each answer, in seconds. `sessions` are session numbers that no other
    host uses; without them it takes the lowest free one. `host_id`, 10 to 99, tells its files from
    those of another Master. `encoding` overrules the machine's own code page. `machine_path` is
    the directory as the machine sees it, for one that needs absolute names. `tap` is called with
    each file that is written (True) or read (False).

    Each method raises MachineError for the machine's ERROR, NoAnswer after a timeout, when the
    request is withdrawn but may have run, and Busy or LinkDown if nothing was sent. Nothing is
    left on the share after a `deadline`. Use it in `async with`, or call `close`.
    """

    def __init__(
        self,
        directory: str | Path,
        *,
        timeout: float = TIMEOUT,
        sessions: Sequence[int] | None = None,
        host_id: int = HOST_ID,
        encoding: str | None = None,
        machine_path: str = "",
        tap: Tap | None = None,
    ) -> None:
        if not 10 <= host_id <= 99:
            raise ValueError(f"a host's id is 10 to 99, not {host_id}")
        if str(directory).lower().startswith("file:"):
            directory = parse_directory_url(str(directory))
        self.directory = Directory(Path(directory), min(max(timeout, 2.0), HANG_SECONDS))
        self.sessions = Sessions(self.directory, timeout, sessions, host_id, tap)
        self.sessions.machine_path = machine_path
        self.sessions.encoding = encoding or self.sessions.encoding
        self._fixed_encoding = encoding

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Finish tidying the directory. Reports and event logs go on running."""
        await self.directory.close()

    async def connect(self) -> bool:
        """Check that the machine answers (3.7.1). Returns True if it has lost its jobs since."""
        try:
            await self.sessions.exchange(None)
        except MachineError as error:
            if error.code != RESTARTED:
                raise
            return True
        return False

    async def get_info(self) -> Info:
        """Read the machine's identity and limits (3.10.7), and adopt its code page and sessions."""
        data = await self._fetch(lambda name, file: jobs.get("GETINFO", file))
        info = await asyncio.to_thread(parse_info, decode(data, "ascii"))
        declared = find_encoding(info.text("CharDef"))
        self.sessions.encoding = self._fixed_encoding or declared or self.sessions.encoding
        if not data.isascii():
            info = await asyncio.to_thread(parse_info, decode(data, self.sessions.encoding))
        self.sessions.max_sessions = info.number("MaxSessions")
        return info

    async def get_ids(self) -> dict[str, Token]:
        """Read the machine's tokens, by name (3.10.8)."""
        data = await self._fetch(lambda name, file: jobs.get("GETID", file))
        return await asyncio.to_thread(parse_ids, decode(data, self.sessions.encoding))

    async def read(self, tokens: Sequence[str], deadline: Deadline | None = None) -> Row:
        """Read the tokens once, with a report of one record (3.10.2). Returns each one's field.

        One token that the machine lacks fails them all, with an error that is also NotFound.
        """
        columns = report_columns(tokens)

        def rows(data: bytes) -> list[Row]:
            with suppress(BadFrame):
                return parse_report(data, columns, self.sessions.encoding)
            return []

        data = await self._fetch(
            lambda name, file: jobs.report(name, file, columns), deadline, is_whole=rows
        )
        if found := rows(data + b"\n"):
            return found[-1]
        self.sessions.counters.bad_frames += 1
        raise BadFrame("the machine's report has no record that matches its header")

    async def set(
        self, constants: Mapping[str, str], deadline: Deadline | None = None
    ) -> dict[str, MachineError | None]:
        """Set tokens in one job (3.10.9), each to a constant from `Token.constant`.

        Returns each token's error, or None if the machine answered PROCESSED for it.
        """
        commands = [jobs.set_(token, constant) for token, constant in constants.items()]
        job = self.sessions.job(self.sessions.new_name(), commands)
        async with self._aborting(job.name):
            results = await self.sessions.exchange(job, deadline)
        return {token: results[number] for number, token in enumerate(constants, 2)}

    async def abort(self, kind: Literal["JOB", "REPORT", "EVENT"], name: str) -> bool:
        """End what runs under this name (3.10.4). Returns False if nothing did."""
        try:
            await self._run(self.sessions.new_name(), jobs.abort(kind, name))
        except NotFound:
            return False
        return True

    async def upload(self, deadline: Deadline | None = None) -> bytes:
        """Read the active data set (3.10.5). A directory comes as a ZIP archive.

        Raises BadFrame for one of more than 2 MiB.
        """
        name = self.sessions.new_name()
        file = f"{name}.SET"
        await self._transfer(name, jobs.transfer("UPLOAD", self.sessions.path_of(file)), deadline)
        return await self._collect(file, partial(datasets.collect, name=file))

    async def download(self, data: bytes, deadline: Deadline | None = None) -> None:
        """Make `data`, from `upload`, the active data set (3.10.6)."""
        name = self.sessions.new_name()
        file = f"{name}.SET"
        self.sessions.keep(file)
        await self.directory.visit(partial(datasets.place, name=file, data=data))
        try:
            command = jobs.transfer("DOWNLOAD", self.sessions.path_of(file))
            await self._transfer(name, command, deadline)
        except BaseException:
            self.sessions.release(file)
            raise

    async def _transfer(self, name: str, command: str, deadline: Deadline | None) -> None:
        async with self._aborting(name):
            await self._run(name, command, deadline)

    @asynccontextmanager
    async def _aborting(self, name: str) -> AsyncIterator[None]:
        """A job that the machine has taken, but not finished in time, must not run later."""
        try:
            yield
        except Unfinished:
            with suppress(EuromapError, TimeoutError):
                async with asyncio.timeout(_ABORT_SECONDS):
                    await self.abort("JOB", name)
            raise

    async def _run(
        self, name: str, command: str, deadline: Deadline | None = None, output: str = ""
    ) -> None:
        job = self.sessions.job(name, [command], output=output)
        results = await self.sessions.exchange(job, deadline)
        if error := results[2]:
            raise error

    async def _fetch(
        self,
        command: Callable[[str, str], str],
        deadline: Deadline | None = None,
        is_whole: Callable[[bytes], object] | None = None,
    ) -> bytes:
        """Run the command that is made from a job's name and an output file, and read that."""
        name = self.sessions.new_name()
        file = f"{name}.DAT"
        await self._run(name, command(name, self.sessions.path_of(file)), deadline, file)
        data = await self._collect(file, lambda folder: folder.read(file), is_whole)
        self.sessions.tap(False, labelled(file, data))
        return data

    async def _collect(
        self,
        file: str,
        read: Callable[[Folder], bytes | None],
        is_whole: Callable[[bytes], object] | None = None,
    ) -> bytes:
        def look(folder: Folder) -> bytes | str:
            try:
                data = read(folder)
            except OSError as error:
                return explain(error)
            return data or f"{file} is {'missing' if data is None else 'empty'}"

        self.sessions.keep(file)
        since = time.monotonic()
        end, before = since + self.sessions.timeout + _SETTLE_SECONDS, None
        try:
            while True:
                found = await self.directory.visit(look)
                if found != before:
                    before, since = found, time.monotonic()
                rested = time.monotonic() - since >= _SETTLE_SECONDS
                if isinstance(found, bytes) and (rested or (is_whole and is_whole(found))):
                    return found
                if time.monotonic() > end:
                    cause = found if isinstance(found, str) else f"{file} keeps changing"
                    raise BadFrame(f"the machine answered PROCESSED, but {cause}")
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            self.sessions.release(file)
