"""Index ranges, and event filters with their LIKE patterns."""

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.services.event_filter import Selector
from opcua_bridge.server.transport.encoding import IndexRange, Refusal, encode
from tests.fuzz.space import NUMBER, decoded, event_filter, field, plant_and_space
from tests.fuzz.support import attempt, finish, options, pick

WHOLES = [ua.Variant(value) for value in ("text", b"bytes", [1.5, 2.5], ["one", "two"], 5)]


def literal(value):
    return ua.LiteralOperand(ua.Variant(value))


def event(message):
    return UaEvent(ua.NodeId(ua.ObjectIds.SystemEventType), NUMBER, "d", message, time=1.0)


def index_range(data):
    if part := attempt(Refusal, IndexRange.parse, data.decode(errors="replace")):
        for whole in WHOLES:
            if cut := attempt(Refusal, part.apply, whole):
                assert 0 < len(cut.Value) <= len(whole.Value)
                variant_to_binary(cut)


def is_like(text, pattern):
    given = event_filter(("Like", field("Message"), literal(pattern)))
    return Selector(plant_and_space()[1], given).matches(event(text))


def like(data):
    pattern, _, text = data.decode(errors="replace").partition("|")
    attempt(Refusal, is_like, text, pattern)
    if 0 < len(text) < 100:
        escaped = "".join(f"\\{c}" if c in "%_[]\\" else c for c in text)
        assert is_like(f"<{text}>", f"_{escaped}%")
        assert not is_like(text, f"{escaped}_")


def clauses(data):
    if given := finish(decoded(ua.EventFilter, data)):
        try:
            selector = Selector(plant_and_space()[1], given)
        except Refusal as refusal:
            if refusal.result:
                encode(refusal.result)
            return
        selector.matches(event("Door open"))
        for value in selector.select(event("Door open")):
            variant_to_binary(value)


FILTERS = [
    event_filter(
        ("And", ua.ElementOperand(1), ua.ElementOperand(2)),
        ("OfType", literal(ua.NodeId(2041))),
        ("Between", field("Severity"), literal(1), literal(200.5)),
    ),
    event_filter(("InList", field("SourceNode"), literal(NUMBER), literal(["d"]))),
    event_filter(("GreaterThan", field("Time"), literal(ua.LocalizedText("x")))),
    event_filter(("BitwiseAnd", field("Severity"), literal(ua.StatusCode(4)))),
    event_filter(("Like", field("EventId", "1:2"), literal("D%"))),
    event_filter(("Equals", field("EventType"), literal(ua.ExpandedNodeId(1, 2)))),
]
SEEDS = [
    b"\x001:2,0",
    b"\1D[a-o]_r\\% [^x]%|Door% open",
    b"\1%a%a%a%b*?[|aaaaaaaa\n",
    *(b"\2" + encode(given) for given in FILTERS),
]
LONGEST = 400


def run(data):
    kind, data = options(data, 1)
    pick((index_range, like, clauses), kind)(data)
