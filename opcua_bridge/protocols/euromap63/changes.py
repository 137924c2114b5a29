"""The CHANGES log, as `ParameterChange` events."""

from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from euromap.e63 import ChangeEntry
from euromap.e63.records import Row, as_change
from euromap.e63.syntax import is_token
from euromap.e63.tail import Batch
from opcua_bridge.model import Device, EventKind
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.euromap63.bookmark import Bookmark
from opcua_bridge.protocols.euromap63.status import Status
from opcua_bridge.protocols.euromap63.streams import Stream
from opcua_bridge.protocols.euromap63.tokens import Tokens


def change_record(found: Sequence[str], _: Sequence[str]) -> tuple[ChangeEntry, int]:
    entry = as_change(found)
    return entry, entry.entry


class Changes:
    def __init__(
        self,
        device: Device,
        tokens: Tokens,
        status: Status,
        stream: Stream,
        bookmark: Bookmark,
        zone: ZoneInfo | None,
    ) -> None:
        self._device = device
        self._tokens = tokens
        self.stream = stream
        self._bookmark = bookmark
        self._zone = zone
        self._logging = machine.LOGS_CHANGES.add(device)
        status.listeners.append(self._show)

    def _show(self, row: Row, at: float) -> None:
        self._logging.set(self.stream.running, at)

    def take(self, batch: Batch[ChangeEntry]) -> None:
        for change, position in batch.records:
            self._bookmark.changes.position = position
            self._bookmark.save()
            self._announce(change)

    def _announce(self, change: ChangeEntry) -> None:
        unit, text, message = "", change.text, change.text
        if change.token:
            if is_token(change.token):
                token = self._tokens.describe(change.token)
                unit, text = token.unit, token.description
            old, new = change.old or "blank", change.new or "blank"
            message = f"{change.token} changed from {old} to {new} {unit}".rstrip()
            message += f": {change.text}" if change.text else ""
        self._device.emit(
            EventKind.ParameterChange,
            message[:1000],
            EntryId=change.entry,
            Parameter=change.token,
            ParameterText=text,
            OldValue=change.old,
            NewValue=change.new,
            Unit=unit,
            Originator="Unknown",  # the log does not tell an operator's change from a host's
            User=change.user,
            ChangeTime=self._in_utc(change.time),
            Cycle=change.cycle,
        )

    def _in_utc(self, local: datetime | None) -> datetime | None:
        try:
            return local and local.replace(tzinfo=self._zone).astimezone(UTC)
        except (ValueError, OverflowError, OSError):
            return None
