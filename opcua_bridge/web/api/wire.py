"""The wire monitor. A link keeps its last frames anyway; they are decoded only here."""

from aiohttp import web

from opcua_bridge.model import LinkState, Role, WireRecord
from opcua_bridge.web.api.views import Json, link_view
from opcua_bridge.web.http.exchange import PARTS, Form, Refusal, answer, read_query, require

routes = web.RouteTableDef()


class _Frames(Form):
    link: str
    since: int = 0
    """The number of the last frame that the page has. It is sent again, for it may have grown."""


def _frame(link: LinkState, record: WireRecord) -> Json:
    try:
        decoded = link.describe(record.sent, record.data)
    except Exception as error:  # the monitor is needed most for the bytes that no one expected
        decoded = f"not decoded: {error!r}"
    return {
        "number": record.number,
        "time": record.time,
        "sent": record.sent,
        "hex": record.data.hex(" "),
        "decoded": decoded,
    }


@routes.get("/api/wire")
async def frames(request: web.Request) -> web.Response:
    require(request, Role.engineer)
    form = read_query(request, _Frames)
    link = request.app[PARTS].plant.links.get(form.link)
    if link is None:
        raise Refusal(404, f"there is no link {form.link!r}")
    # A link that was restarted by a reload counts from 1 again.
    wire = link.wire
    restarted = form.since > (wire[-1].number if wire else 0)
    fresh = [record for record in wire if restarted or record.number >= form.since]
    return answer(
        {
            "link": link_view(link),
            "restarted": restarted,
            "frames": [_frame(link, record) for record in fresh],
        }
    )
