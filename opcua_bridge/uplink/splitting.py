"""Fitting a message to a broker's size limit. No I/O.

Data is split between its frames, and a frame between its fields. The parts of a key frame are delta
frames, since a key frame must hold every field. Metadata cannot be split, so it loses its texts.
"""

import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from opcua_bridge.store.outbox import Message
from opcua_bridge.uplink.mqtt import size_of
from opcua_bridge.uplink.pubsub import dump

T = TypeVar("T")
_Json = dict[str, Any]

_NUMBER_BYTES = 10
"""Room in each frame for a longer SequenceNumber."""


class Fitted(NamedTuple):
    messages: list[Message]
    skipped: list[str]
    """Each thing that is too large by itself, in words."""


def fit(message: Message, limit: int, renumber: Callable[[], int] | None = None) -> Fitted:
    """`renumber` gives the writer's next SequenceNumber, if the message is its newest.

    Without it, the parts of a frame share that frame's number.
    """
    if size_of(message) <= limit:
        return Fitted([message], [])
    body: _Json = json.loads(message.payload)
    if "Messages" in body:
        return _fit_data(message, body, limit, renumber)
    for key in ("Description", "Properties"):
        for field in body.get("MetaData", {}).get("Fields", ()):
            field.pop(key, None)
        shorter = message._replace(payload=dump(body))
        if size_of(shorter) <= limit:
            return Fitted([shorter], [])
    return Fitted([], [message.topic])


def _fit_data(
    message: Message, body: _Json, limit: int, renumber: Callable[[], int] | None
) -> Fitted:
    room = limit - size_of(message._replace(payload=dump(body | {"Messages": []})))
    skipped: list[str] = []
    frames = [part for frame in body["Messages"] for part in _fit_frame(frame, room, skipped)]
    if renumber:
        numbers = [frame["SequenceNumber"] for frame in body["Messages"]]
        numbers += [renumber() for _ in frames[len(numbers) :]]
        frames = [frame | {"SequenceNumber": n} for frame, n in zip(frames, numbers, strict=False)]
    parts = []
    for number, group in enumerate(_groups(frames, _frame_bytes, room)):
        # The same again after a restart, so that a subscriber can drop a repeat.
        id_ = uuid.uuid5(uuid.UUID(body["MessageId"]), f"{limit}/{number}")
        part = body | {"MessageId": str(id_), "Messages": group}
        parts.append(message._replace(payload=dump(part)))
    return Fitted(parts, [f"{what} of {message.topic}" for what in skipped])


def _frame_bytes(frame: _Json) -> int:
    return len(dump(frame)) + 1 + _NUMBER_BYTES


def _field_bytes(field: tuple[str, Any]) -> int:
    return len(dump(field))


def _fit_frame(frame: _Json, room: int, skipped: list[str]) -> Iterator[_Json]:
    if _frame_bytes(frame) <= room:
        yield frame
    elif frame["MessageType"] == "ua-event":
        skipped.append("an event")
    else:
        empty = frame | {"MessageType": "ua-deltaframe", "Payload": {}}
        room -= _frame_bytes(empty)
        fields = frame["Payload"].items()
        skipped += [f"the value {field[0]}" for field in fields if _field_bytes(field) > room]
        fitting = (field for field in fields if _field_bytes(field) <= room)
        for group in _groups(fitting, _field_bytes, room):
            yield empty | {"Payload": dict(group)}


def _groups(items: Iterable[T], size: Callable[[T], int], room: int) -> Iterator[list[T]]:
    group: list[T] = []
    used = 0
    for item in items:
        needed = size(item)
        if group and used + needed > room:
            yield group
            group, used = [], 0
        group.append(item)
        used += needed
    if group:
        yield group
