"""What the targets share."""

import asyncio
import atexit
import selectors
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]


def options(data, count):
    """The first `count` bytes, each as a number, and then the rest."""
    return *data[:count].ljust(count, b"\0"), data[count:]


def pick(choices, number):
    return choices[number % len(choices)]


def pieces(data, size):
    """As a line delivers it, `size` bytes at a time. With 0, all at once."""
    return [data[at : at + size] for at in range(0, len(data), size)] if size else [data]


def as_text(data):
    """Bytes that are no UTF-8 become lone surrogates, as they do in arguments and headers."""
    return data.decode(errors="surrogateescape")


def attempt(declared, parse, *arguments, **keywords):
    """The result, or None after one of the `declared` errors, which must name a cause."""
    try:
        return parse(*arguments, **keywords)
    except declared as error:
        assert str(error) or error.args, f"{error!r} names no cause"
        return None


class _Impatient(asyncio.SelectorEventLoop):
    """Its clock jumps to the next timer, so that a time-out costs no time. It has no threads."""

    def __init__(self):
        super().__init__(selector := selectors.DefaultSelector())
        selector.select = self._skip
        self._clock_resolution = 1e-3  # the clock grows too large for nanoseconds
        self.now = 1000.0

    def time(self):
        return self.now

    def run_in_executor(self, executor, work, *arguments):
        async def at_once():
            return work(*arguments)

        return self.create_task(at_once())

    def _skip(self, timeout):
        assert timeout is not None, "every task waits for ever"
        self.now += timeout
        return []


@cache
def _loop():
    loop = _Impatient()
    atexit.register(loop.close)
    return loop


def finish(coroutine):
    return _loop().run_until_complete(coroutine)


class Outlet:
    """A connection's writer and transport, which keeps what is written."""

    def __init__(self):
        self.transport = self
        self.written = b""
        self.closed = False

    def write(self, data):
        self.written += data

    async def drain(self):
        pass

    def close(self):
        self.closed = True

    abort = close

    def is_closing(self):
        return self.closed

    def get_write_buffer_size(self):
        return 0

    def get_extra_info(self, name):
        return "192.0.2.1", 4840


def inlet(data, reader=None):
    """A connection's reader, whose other end has sent `data` and gone."""
    reader = reader or asyncio.StreamReader()
    reader.feed_data(data)
    reader.feed_eof()
    return reader


@cache
def scratch():
    directory = tempfile.TemporaryDirectory(prefix="fuzz-")
    atexit.register(directory.cleanup)
    return Path(directory.name)


def saved(name, data):
    path = scratch() / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # truncating a file makes ext4 write it out
    path.write_bytes(data)
    return path
