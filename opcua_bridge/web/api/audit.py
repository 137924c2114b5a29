"""The audit trail, by the page and as a CSV file."""

from collections.abc import AsyncIterator
from dataclasses import asdict, fields

from aiohttp import web
from pydantic import Field

from opcua_bridge.model import AuditEntry
from opcua_bridge.web.http.exchange import PARTS, Form, answer, read_query
from opcua_bridge.web.http.spreadsheet import Rows, send_csv, timestamp

routes = web.RouteTableDef()

PAGE = 100
_CSV_PAGE = 500
_COLUMNS = [field.name for field in fields(AuditEntry) if field.name not in ("id", "time")]


class _Filter(Form):
    device: str | None = None
    refused: bool = False
    before: int | None = Field(None, ge=0, lt=2**63)


@routes.get("/api/audit")
async def page(request: web.Request) -> web.Response:
    wanted = read_query(request, _Filter).model_dump()
    entries = await request.app[PARTS].state.audit.entries(**wanted, limit=PAGE + 1)
    rows = [asdict(entry) for entry in entries[:PAGE]]
    return answer({"rows": rows, "next": rows[-1]["id"] if len(entries) > PAGE else None})


@routes.get("/api/audit.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    wanted = read_query(request, _Filter).model_dump()

    async def pages() -> AsyncIterator[Rows]:
        while entries := await request.app[PARTS].state.audit.entries(**wanted, limit=_CSV_PAGE):
            yield (
                [entry.id, timestamp(entry.time), *(getattr(entry, name) for name in _COLUMNS)]
                for entry in entries
            )
            wanted["before"] = entries[-1].id

    return await send_csv(request, "audit.csv", ["id", "time", *_COLUMNS], pages())
