"""The tag list as a file, for an HMI's engineering tool."""

from collections.abc import AsyncIterator, Sequence
from typing import Protocol

from aiohttp import web

from opcua_bridge.web.http.exchange import Refusal, attachment
from opcua_bridge.web.http.spreadsheet import Rows, send_csv

routes = web.RouteTableDef()


class TagList(Protocol):
    """The OPC UA server provides it."""

    @property
    def headings(self) -> Sequence[str]: ...

    def rows(self) -> AsyncIterator[Rows]: ...

    def nodeset(self) -> AsyncIterator[str]: ...


TAG_LIST = web.AppKey("tag_list", TagList)


def _tag_list(request: web.Request) -> TagList:
    if TAG_LIST not in request.app:
        raise Refusal(404, "this console has no OPC UA server, and so no tag list")
    return request.app[TAG_LIST]


@routes.get("/api/tags.csv", allow_head=False)
async def table(request: web.Request) -> web.StreamResponse:
    tags = _tag_list(request)
    return await send_csv(request, "tags.csv", tags.headings, tags.rows())


@routes.get("/api/tags.xml", allow_head=False)
async def nodeset(request: web.Request) -> web.StreamResponse:
    tags = _tag_list(request)
    response = web.StreamResponse(headers=attachment("Plant.NodeSet2.xml", "application/xml"))
    await response.prepare(request)
    async for piece in tags.nodeset():
        await response.write(piece.encode())
    return response
