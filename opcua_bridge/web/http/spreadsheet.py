"""CSV files that a spreadsheet opens without running what a device or a user wrote."""

import asyncio
import csv
import io
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import UTC, datetime

from aiohttp import web

from opcua_bridge.store.database import StoreError
from opcua_bridge.web.http.exchange import attachment

Rows = Iterable[Iterable[object]]

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?", re.ASCII)
# Also after a separator: a spreadsheet that expects `;` or tabs starts a cell there.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def defuse(text: str) -> str:
    """What could be taken for a formula gets an apostrophe."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def timestamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


def _encode(rows: Rows) -> bytes:
    out = io.StringIO()
    cells = (("" if cell is None else defuse(str(cell)) for cell in row) for row in rows)
    csv.writer(out).writerows(cells)
    return out.getvalue().encode(errors="backslashreplace")


async def send_csv(
    request: web.Request, name: str, headings: Sequence[str], pages: AsyncIterator[Rows]
) -> web.StreamResponse:
    """Page by page, so that a long file takes little memory, and lets others use the store."""
    response = web.StreamResponse(headers=attachment(name, "text/csv; charset=utf-8"))
    await response.prepare(request)
    # The byte order mark tells Excel that this is UTF-8.
    await response.write("\ufeff".encode() + _encode([headings]))
    try:
        async for rows in pages:
            await response.write(await asyncio.to_thread(_encode, rows))
    except StoreError:
        # Too late for a status. Without its last chunk, the browser calls the download failed.
        if request.transport:
            request.transport.abort()
    return response
