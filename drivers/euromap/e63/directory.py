"""The directory that host and machine share.

It is usually on a network, so any call can hang for ever. Each directory therefore has a
daemon thread of its own: a call that hangs holds up neither the event loop, nor another directory,
nor the end of the process.
"""

import asyncio
import errno
import os
import shutil
import stat
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

from euromap.e63.threads import Worker, try_in_batch
from euromap.errors import LinkDown

T = TypeVar("T")

FILE_LIMIT = 4 * 1024 * 1024
"""Bytes of a file that is read whole."""
HUNG_LIMIT = 4
"""Threads that may hang on one directory. A share that was mounted anew needs a new thread."""
_SLOW_SECONDS = 60.0
"""For so long, a directory that has held up a batch uses only its own thread."""
_hung: dict[Path, list[threading.Thread]] = {}


def parse_directory_url(url: str) -> Path:
    """Raises ValueError, with the cure, for what is not the URL of a local directory."""
    cure = "mount the machine's session directory, and write file:///mnt/press7"
    if not url.lower().startswith(("file:/", "/")):
        raise ValueError(f"{url!r} is not a directory: {cure}")
    path = url
    if not url.startswith("/"):
        parts = urlsplit(url.replace("#", "%23").replace("?", "%3F"))
        if parts.netloc not in ("", "localhost") or not parts.path:
            raise ValueError(f"{url!r} names a host or a relative path: {cure}")
        path = unquote(parts.path)
    if not (url + path).isprintable():
        raise ValueError(f"{url!r} holds a control character")
    return Path(path)


class Folder:
    """One look at the directory. It blocks, and raises OSError.

    Names are given in upper case, and match a file of any case. Only regular files are read, and
    no link is followed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._prefix = f"{path}/"
        self.names: dict[str, list[str]] = {}
        for name in sorted(os.listdir(path)):  # noqa: PTH208
            self.names.setdefault(name.upper(), []).append(name)

    def locate(self, name: str) -> str:
        spellings = self.names.get(name, (name,))
        if len(spellings) == 1:
            return self._prefix + spellings[0]
        return max((self._prefix + each for each in spellings), key=lambda p: os.lstat(p).st_mtime)

    def signature(self, name: str) -> tuple[int, int, int] | None:
        """The size, and what else changes with the content. None if there is no such file."""
        if name in self.names:
            with suppress(FileNotFoundError):
                found = os.lstat(self.locate(name))
                return found.st_size, found.st_mtime_ns, found.st_ino
        return None

    def read(self, name: str, offset: int = 0, limit: int | None = None) -> bytes | None:
        """Up to `limit` bytes, or else the whole file. None if there is no such file."""
        if name in self.names:
            with suppress(FileNotFoundError):
                return read_regular(self.locate(name), offset, limit)
        return None

    def write(
        self, name: str, data: bytes, *, via: str = "", wanted: Callable[[], object] | None = None
    ) -> bool:
        """Make the file appear whole, by way of a temporary one, which `via` can name.

        With `wanted`, only if the name is free and `wanted()` is true at the last moment.
        """
        temporary = self.path / (via or f"{name.partition('.')[0]}.TMP")
        temporary.unlink(missing_ok=True)
        try:
            with temporary.open("xb") as file:
                file.write(data)
            if wanted is None:
                if self.names.get(name, [name]) != [name]:
                    self.remove(name)
                temporary.replace(self.path / name)
            elif not wanted() or not _rename_if_free(temporary, self.path / name):
                return False
        finally:
            temporary.unlink(missing_ok=True)
        self.names[name] = [name]
        return True

    def rename(self, name: str, to: str) -> None:
        Path(self.locate(name)).replace(self.path / to)
        del self.names[name]
        self.names[to] = [to]

    def remove(self, name: str) -> bool:
        """Whether it was there."""
        removed = False
        for spelling in self.names.get(name, ()):
            with suppress(FileNotFoundError):
                path = self.path / spelling
                if stat.S_ISDIR(path.lstat().st_mode):
                    shutil.rmtree(path)
                else:
                    path.unlink()
                removed = True
        self.names.pop(name, None)
        return removed


def read_regular(path: str | Path, offset: int = 0, limit: int | None = None) -> bytes:
    # Without O_NONBLOCK, opening a named pipe would wait for a writer.
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        found = os.fstat(descriptor)
        if not stat.S_ISREG(found.st_mode):
            raise OSError(errno.EINVAL, "it is not a regular file", str(path))
        if limit is None and found.st_size > FILE_LIMIT:
            raise OSError(errno.EFBIG, f"it has more than {FILE_LIMIT} bytes", str(path))
        size = max(found.st_size - offset, 0)
        return os.pread(descriptor, size if limit is None else min(size, limit), offset)
    finally:
        os.close(descriptor)


def _rename_if_free(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)  # unlike a rename, it never replaces another host's file
    except FileExistsError:
        return False
    except OSError:  # many shares have no hard links
        if os.path.lexists(target):
            return False
        source.rename(target)
    return True


def explain(error: OSError) -> str:
    name = Path(os.fsdecode(error.filename)).name if error.filename else "a file"
    return f"cannot use {name}: {error.strerror or error}"


class Directory:
    def __init__(self, path: Path, timeout: float) -> None:
        self.path = path
        self.timeout = timeout
        self._worker: Worker | None = None
        self._slow_until = 0.0

    def _visit(self, work: Callable[[Folder], T]) -> T:
        try:
            folder = Folder(self.path)
        except OSError as error:
            raise LinkDown(f"cannot read the directory {self.path}: {error.strerror}") from None
        try:
            return work(folder)
        except OSError as error:
            raise LinkDown(f"{self.path}: {explain(error)}") from None

    def _free_worker(self) -> Worker:
        if self._worker is None:
            hung = [thread for thread in _hung.pop(self.path, ()) if thread.is_alive()]
            if hung:
                _hung[self.path] = hung
            if len(hung) >= HUNG_LIMIT:
                raise LinkDown(f"the directory {self.path} still hangs")
            self._worker = Worker()
        return self._worker

    async def visit(self, work: Callable[[Folder], T], timeout: float | None = None) -> T:
        """Run `work` in the directory's thread. Raises LinkDown if it fails or hangs."""
        return await self._in_own_thread(partial(self._visit, work), timeout or self.timeout)

    async def poll(self, work: Callable[[Folder], T]) -> T:
        """As `visit`, but cheaper if many directories are polled at the same moment.

        `work` may run while another call for this directory does.
        """
        if time.monotonic() < self._slow_until:
            return await self.visit(work)
        call = await try_in_batch(partial(self._visit, work))
        if call.cancelled():
            return await self.visit(work)
        if call.done():
            return call.result()
        self._slow_until = time.monotonic() + _SLOW_SECONDS
        return await self._in_own_thread(call.result, self.timeout)

    async def _in_own_thread(self, call: Callable[[], T], timeout: float) -> T:
        worker = self._free_worker()
        try:
            async with asyncio.timeout(timeout):
                return await asyncio.get_running_loop().run_in_executor(worker, call)
        except TimeoutError:
            if worker is self._worker:
                _hung.setdefault(self.path, []).append(worker.thread)
                self._retire()
            cause = f"the directory {self.path} hangs: no answer within {timeout:g} s"
            raise LinkDown(cause) from None

    def post(self, work: Callable[[Folder], object]) -> None:
        """Have `work` done after all that was asked before, without waiting for it."""
        with suppress(LinkDown):
            self._free_worker().submit(self._visit, work)

    def _retire(self) -> None:
        if self._worker:
            self._worker.shutdown()
            self._worker = None

    async def close(self) -> None:
        """Wait a moment for what was posted. The directory can be used again."""
        try:
            if self._worker:
                with suppress(LinkDown):
                    await self.visit(lambda folder: None, min(self.timeout, 1.0))
        finally:
            self._retire()
