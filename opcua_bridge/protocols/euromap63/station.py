"""One machine: the parts that show it, and what its supervisor and its commands share."""

import logging
from pathlib import Path
from zoneinfo import ZoneInfo

from euromap import Deadline
from euromap.e63 import Master
from euromap.e63.tail import Tail, report_record
from opcua_bridge.model import Device, LinkState, LogOnce
from opcua_bridge.protocols.base.jobs import PeriodicJob, Sleeper, now
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.protocols.euromap63.alarms import Alarms, alarm_record
from opcua_bridge.protocols.euromap63.bookmark import Bookmark
from opcua_bridge.protocols.euromap63.changes import Changes, change_record
from opcua_bridge.protocols.euromap63.config import E63Device
from opcua_bridge.protocols.euromap63.discovery import Discovery
from opcua_bridge.protocols.euromap63.reader import Reader
from opcua_bridge.protocols.euromap63.shots import Shots
from opcua_bridge.protocols.euromap63.status import Status
from opcua_bridge.protocols.euromap63.streams import Stream
from opcua_bridge.protocols.euromap63.tokens import Tokens

log = logging.getLogger(__name__)


class Station:
    def __init__(
        self, device: Device, config: E63Device, link: LinkState, master: Master, state: Path
    ) -> None:
        self.device = device
        self.config = config
        self.master = master
        self.zone = ZoneInfo(config.time_zone) if config.time_zone else None
        self.scheduler = Scheduler()
        """Whose turn it is to use a session."""
        self.sleeper = Sleeper()
        """The supervisor's."""
        self.polls = PeriodicJob()
        """When a report of one record is due."""
        self.can_ask_once = False
        """The machine has room for such a report."""
        self.log_once = LogOnce(log)
        prefix = master.sessions.prefix
        self.bookmark = bookmark = Bookmark(state, master.directory.path, prefix)
        self.tokens = tokens = Tokens(device, config)
        self.discovery = Discovery(device, master, tokens)

        timed = Stream(f"{prefix}STAT", "REPORT", "the status report")
        shots = Stream(f"{prefix}SHOT", "REPORT", "the shot report")
        listing = Stream(f"{prefix}CURR", "CURRENT_ALARMS", "the alarm list")
        alarm_log = Stream(f"{prefix}ALRM", "ALARMS", "the alarm log")
        changes = Stream(f"{prefix}CHNG", "CHANGES", "the change log")
        shots.tail = Tail(shots.name, report_record)
        alarm_log.tail = Tail(alarm_log.name, alarm_record)
        changes.tail = Tail(changes.name, change_record)

        self.status = status = Status(device, tokens, timed, config.poll)
        status.listeners.append(lambda row, at: self.discovery.show())
        self.shots = Shots(device, tokens, status, shots, bookmark)
        self.alarms = Alarms(device, tokens, status, listing, alarm_log)
        self.changes = Changes(device, tokens, status, changes, bookmark, self.zone)
        self.reader = Reader(device, link, master, (status, self.shots, self.alarms, self.changes))

    async def ask_once(self, deadline: Deadline | None = None) -> None:
        """Read and show all tokens now. The caller has the turn."""
        asked = now()
        self.status.show(await self.master.read(list(self.tokens.read), deadline), asked)
