"""What `user`, `cert` and `audit` share: a table on the terminal, and auditing a change."""

import asyncio
import getpass
import os
import sys
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from opcua_bridge.access.files import adopt, make_directory
from opcua_bridge.model import AuditEntry, Quality
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.text import printable
from opcua_bridge.store import run_number, schema
from opcua_bridge.store.audit import AuditStore
from opcua_bridge.store.database import DamagedError, Database
from opcua_bridge.store.recovery import RESTORE_ADVICE
from opcua_bridge.store.state import find_loss


def print_table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [[printable(cell) for cell in row] for row in (heads, *rows)]
    # One long cell may stick out; it does not push every line apart.
    widths = [min(45, max(map(len, column))) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


@asynccontextmanager
async def open_audit(state: Path) -> AsyncIterator[AuditStore]:
    """SQLite lets this work beside a running bridge."""
    make_directory(state)
    file = state / schema.FILE_NAME
    if loss := find_loss(file):  # the new file hides it from the bridge
        print(f"warning: {loss}", file=sys.stderr)
    try:
        run_number.check_log(file)
        database = Database(file, schema.MIGRATIONS)
    except DamagedError as error:
        raise OSError(f"{error}; {RESTORE_ADVICE}") from error
    try:
        for path in state.glob(f"{schema.FILE_NAME}*"):
            adopt(path)
        yield AuditStore(database)
    finally:
        await database.close()


def audited(state: Path, action: str, target: str, new: str, change: Callable[[], object]) -> None:
    """Record a change, then make it. Raises OSError, with nothing changed, if it cannot record."""

    async def run() -> None:
        entry = AuditEntry(
            time.time(), login_name(), "", "command line", "", action, target, new=new[:TEXT_LIMIT]
        )
        async with open_audit(state) as audit:
            entry_id = await audit.add(entry)
            try:
                change()
            except Exception as error:
                await audit.finish(entry_id, Quality.BadRequestNotAllowed.name, str(error))
                raise
            await audit.finish(entry_id, Quality.Good.name, "")

    asyncio.run(run())


def login_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (OSError, KeyError):  # A container's user may have no name.
        return f"uid {os.getuid()}"
