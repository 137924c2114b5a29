"""Netstal 9: the parameter change log.

Asking for the next entry makes the machine delete the one before. So an entry is stored, then
announced, and only then acknowledged; one that comes again after a kill is known by its content.
"""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from euromap import BadFrame, Refused
from euromap.e15 import OutOfSequence, Telegram
from euromap.e15 import telegrams as t
from opcua_bridge.model import DataType, Event, EventKind, Quality, Value
from opcua_bridge.model.command import ENGINEER, READ, Access, Argument, CommandError, Request, Role
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.protocols.base.jobs import AT_ONCE
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.station import BY_CONFIG, Station
from opcua_bridge.store.changelog import Change, ChangeLogStore

READ_LIMIT = 1000
_TURN_ON, _LEAVE = 1, 2
_ORIGINATORS = {0: "Operator", 1: "Host Computer", 2: "Machine"}
_TEXTS = {
    "Parameters": "parameter",
    "ParameterTexts": "text",
    "OldValues": "old",
    "NewValues": "new",
    "Units": "unit",
    "Originators": "originator",
    "Users": "user",
    "MachineTimes": "clock",
}
_INPUTS = (
    Argument("After", DataType.UInt64, "The last number that the caller has; 0 for the oldest"),
    Argument("Count", DataType.UInt32, f"At most {READ_LIMIT}"),
)
_OUTPUTS = (
    Argument("Numbers", DataType.UInt64, "They count from 1, without gaps", array=True),
    *(Argument(name, DataType.String, array=True) for name in _TEXTS),
    Argument("Cycles", DataType.UInt64, array=True),
)
_LOOK = Access(Role.observer, changes_device=False, needs_device=False)


class ChangeLog:
    def __init__(self, station: Station, store: ChangeLogStore) -> None:
        self._station = station
        self._store = store
        self._registered = False
        self._stored: Change | None = None
        """The entry to acknowledge."""
        device = station.device
        self._logging = machine.LOGS_CHANGES.add(device, max_age=overdue_after(station.slow_poll))
        self._registration = station.agenda.add(
            Step("the change log", self._register, points=[self._logging], set_up=True)
        )
        # The operator can turn the logging off (C1040), and that is not announced.
        station.agenda.add(
            Step("the change log", self._check, [self._logging], period=station.slow_poll)
        )
        # Only the first entry is announced (9.2), so the log is looked at slowly too.
        self._next = Step("the change log", self._take_next, period=station.slow_poll)
        station.agenda.add(self._next, t.ASK_CHANGE.number)
        device.add_command(
            "ChangeLog.Read", self._read, _LOOK, _INPUTS, _OUTPUTS, description="The stored changes"
        )

    async def _register(self) -> None:
        station, config = self._station, self._station.config
        # After a restart the machine may use an entry's number again.
        self._registered, self._stored = False, None
        station.check_netstal()

        async def work(request: Request) -> None:
            logging = _TURN_ON if config.writable else _LEAVE
            answer = await station.machine.ask(
                t.REGISTER_LOG, request, logging=logging, size=config.change_log_size or 0
            )
            if answer["accepted"] != 1:
                raise Refused("another central computer is registered for the change log")
            self._registered = True
            self._logging.set(answer["logging"] == 1, answer.asked_at)

        access = ENGINEER if config.writable else READ
        await station.unasked("ChangeLog.Register", access, BY_CONFIG, work)
        station.agenda.soon(self._next)

    async def _check(self) -> None:
        if not self._registered:
            return
        answer = await self._station.machine.ask(t.REGISTER_LOG, logging=_LEAVE, size=0)
        self._logging.set(answer["accepted"] == answer["logging"] == 1, answer.asked_at)
        if answer["accepted"] != 1:
            self._registered, self._registration.due = False, AT_ONCE

    async def _take_next(self) -> None:
        if not self._registered:
            return
        station, name = self._station, self._station.device.name
        stored, self._stored = self._stored, None
        try:
            # One odd number must not block the queue behind it.
            entry = await station.machine.ask_partly(
                t.ASK_CHANGE, last_id=stored.entry_id if stored else 0
            )
        except OutOfSequence:  # 9.3: the machine has forgotten the registration
            self._registered = False
            self._registration.due = AT_ONCE
            self._logging.set(False)
            raise
        if "id" in entry.faults:
            await station.machine.reject(f"bad telegram {entry.layout}: {entry.faults['id']}")
        if not entry["id"]:
            return
        change = _change(entry)
        if change == stored:
            raise BadFrame(f"the machine keeps entry {change.entry_id} after it was acknowledged")
        if await self._store.add(name, change):
            self._announce(change)
            await self._store.mark_announced(name, change)
        self._stored = change
        station.agenda.in_this_poll(self._next)

    def _announce(self, change: Change) -> None:
        device = self._station.device
        fields: dict[str, Value] = {
            "EntryId": change.entry_id,
            "Parameter": change.parameter,
            "ParameterText": change.text,
            "OldValue": change.old,
            "NewValue": change.new,
            "Unit": change.unit,
            "Originator": change.originator,
            "User": change.user,
            "ChangeTime": self._time(change.clock),
            "Cycle": change.cycle,
        }
        old, new = change.old or "blank", change.new or "blank"
        message = f"{change.parameter} changed from {old} to {new} {change.unit}"
        # A kill between here and the mark repeats the event, but under the same id.
        id_ = change.digest(device.name)
        device.plant.publish(
            Event(EventKind.ParameterChange, device.name, message.rstrip(), fields, id=id_)
        )

    def _time(self, clock: str) -> datetime | None:
        zone = self._station.config.time_zone
        try:
            local = datetime.strptime(clock, "%Y.%m.%d %H:%M:%S").replace(
                tzinfo=ZoneInfo(zone) if zone else None
            )
            return local.astimezone(UTC)
        except (ValueError, OverflowError):
            return None

    async def _read(self, request: Request, after: int, count: int) -> tuple[Value, ...]:
        if not 0 < count <= READ_LIMIT:
            raise CommandError(Quality.BadOutOfRange, f"the count is 1 to {READ_LIMIT}")
        with as_command_error():
            found = await self._store.read(self._station.device.name, after, count)
        return (
            [number for number, _ in found],
            *([getattr(change, key) for _, change in found] for key in _TEXTS.values()),
            [change.cycle or 0 for _, change in found],
        )


def _change(entry: Telegram) -> Change:
    return Change(
        entry["id"],
        entry["parameter"],
        entry["text"],
        entry["old"],
        entry["new"],
        entry["unit"],
        _ORIGINATORS.get(entry["originator"], "Unknown"),
        entry["user"],
        f"{entry['date']} {entry['time']}",
        entry["cycle"],
    )
