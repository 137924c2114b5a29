"""One bridge, or one restore, at a time in a state directory."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from opcua_bridge.access.files import adopt, make_directory
from opcua_bridge.store.files import LOCK_FILE


class InUseError(OSError):
    """Another process has the lock."""


@contextmanager
def locked(state: Path) -> Iterator[None]:
    """A disk that takes no lock file takes no other write, so the bridge starts without one."""
    if state.is_file():
        raise OSError(f"cannot write to the state directory {state}: it is a file")
    path = state / LOCK_FILE
    with suppress(OSError):
        make_directory(state)
        path.touch()
        adopt(path)
    with ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context(path.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(f"another bridge is using the state directory {state}") from None
        except OSError:
            pass
        yield
