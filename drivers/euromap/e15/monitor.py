"""Bytes from the wire, put into words."""

from euromap.e15.fields import HEAD
from euromap.e15.framing import BITBUS_RESULTS, AnyFraming, Frame, Lookup, Splitter
from euromap.errors import BadFrame


def describe(framing: AnyFraming, lookup: Lookup, sent: bool, data: bytes) -> str:
    splitter = Splitter(framing, lookup, replies=not sent, limit=len(data))
    parts = [describe_frame(found, lookup) for found in splitter.feed(data) + splitter.pause()]
    if splitter.noise:
        kind = f"{framing} " if isinstance(framing, str) else ""
        parts.append(f"{splitter.noise} bytes that are no {kind}frame")
    return "; ".join(parts)


def describe_frame(found: Frame, lookup: Lookup) -> str:
    return f"{found.address:02}: {_describe(found, lookup)}"


def _describe(found: Frame, lookup: Lookup) -> str:
    if found.result:
        return f"BITBUS {BITBUS_RESULTS.get(found.result, 'error')} ({found.result:02X}h)"
    if not found.telegram:
        return "Reset Slave"
    number = int(found.telegram[2:HEAD])
    layout, dialect = lookup(found.address, number)
    if layout is None:
        return f"{number:03} unknown telegram"
    try:
        return f"{layout.decode(found.telegram, dialect)}{' (assumed)' if layout.assumed else ''}"
    except BadFrame as error:
        return f"{number:03} {layout.title}: {error}"
