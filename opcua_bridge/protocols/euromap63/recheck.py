"""Asking a running machine about what its records do not show: its identity, units and logs."""

from euromap import Busy, NoAnswer
from euromap.e63.records import Row
from opcua_bridge.protocols.base.jobs import AT_ONCE, PeriodicJob, now
from opcua_bridge.protocols.euromap63.station import Station
from opcua_bridge.protocols.euromap63.streams import Stream

RECHECK_SECONDS = 600.0
"""How often GETID is read again: an operator can change the units at any time."""
_EARLY_SECONDS = 20.0
"""The least time between two checks before they are due."""


class Recheck:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.job = PeriodicJob(period=RECHECK_SECONDS)
        self._earliest = AT_ONCE
        self._last_row: Row = {}
        self._unlisted: set[Stream] = set()
        station.status.listeners.append(self._watch_units)

    def reset(self) -> None:
        """The machine has just been set up."""
        self._last_row = {}
        self.job.run_in(RECHECK_SECONDS)

    def _watch_units(self, row: Row, at: float) -> None:
        before, self._last_row = self._last_row, row
        if before and self._station.tokens.suggests_new_unit(before, row):
            self.job.due = min(self.job.due, max(self._earliest, now()))
            self._earliest = self.job.due + _EARLY_SECONDS
            self._station.sleeper.wake()

    async def has_changed(self) -> bool:
        """Whether the machine has to be set up again. The caller has the turn."""
        discovery, tokens = self._station.discovery, self._station.tokens
        serial_number = discovery.serial_number
        try:
            await discovery.identify()
            self._mark_dead_logs()
            if tokens.listed and await discovery.list_tokens() != tokens.listed:
                return True
        except Busy:
            self.job.run_in(_EARLY_SECONDS)
        return discovery.serial_number != serial_number

    def _mark_dead_logs(self) -> None:
        """A silent log may be alive. One that is missing after its restart too is never listed."""
        station, info = self._station, self._station.discovery.info
        listed = {*info.active("ActiveEvents"), *info.active("ActiveReports")}
        if not any(stream.name in listed for stream in station.reader.streams):
            return
        logs = station.changes.stream, station.alarms.log
        unlisted = {stream for stream in logs if stream.confirmed and stream.name not in listed}
        for stream in unlisted - self._unlisted:
            stream.error = NoAnswer("the machine no longer lists its job")
        self._unlisted = unlisted
