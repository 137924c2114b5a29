"""A state of a device that wants a person's attention."""

from typing import TYPE_CHECKING, Self

from opcua_bridge.model import alarm_summary
from opcua_bridge.model.command import Access, Argument, Command, CommandError, Request, Role
from opcua_bridge.model.event import Event, EventKind
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import DataType

if TYPE_CHECKING:
    from opcua_bridge.model.device import Device

COMMENT_LIMIT = 1000
_ACCESS = Access(Role.operator, changes_device=False, needs_device=False)
_INPUTS = (Argument("Comment", DataType.String),)


class Alarm:
    """It stays in its device's `alarms` until it is both cleared and acknowledged."""

    event: Event
    """The event that announced its present state."""

    def __init__(self, device: "Device", key: str, message: str, severity: int) -> None:
        self.device = device
        self.key = key
        self.message = message
        self.severity = severity
        self.active = True
        self.acknowledged = False
        self.until_acknowledged = False
        """It reports something that has happened, so the acknowledgement clears it too."""
        self.confirmed = True
        """False after a restart, until the device has said whether it is still active."""
        self.earlier_events: tuple[Event, ...] = ()
        """The events of its latest occurrence before the restart."""
        self.acknowledge = Command(
            device, f"Alarms.{key}.Acknowledge", self._acknowledge, _ACCESS, _INPUTS
        )
        """Acknowledges in the bridge only: nothing is sent to the device."""

    @classmethod
    def restored(
        cls, device: "Device", events: tuple[Event, ...], until_acknowledged: bool
    ) -> Self:
        """The alarm as these stored events left it."""
        last = events[-1]
        alarm = cls(device, str(last.fields["Key"]), last.message, last.severity)
        alarm.active = bool(last.fields["Active"])
        alarm.acknowledged = bool(last.fields["Acknowledged"])
        alarm.event, alarm.earlier_events = last, events
        alarm.until_acknowledged = until_acknowledged
        return alarm

    def confirm(self) -> None:
        """The device says that it is still active. That is no change, so there is no event."""
        if not self.confirmed:
            self.confirmed = True
            for watcher in self.device.plant.watchers:
                watcher.alarm_confirmed(self)

    def announce(self, comment: str = "", user: str = "") -> None:
        self.confirmed |= not self.active
        if self.acknowledged and not self.active:
            self.device.alarms.pop(self.key, None)
        fields: dict[str, str | bool] = {
            "Key": self.key,
            "Active": self.active,
            "Acknowledged": self.acknowledged,
            "Comment": comment,
            "User": user,
        }
        self.event = Event(EventKind.Alarm, self.device.name, self.message, fields, self.severity)
        self.device.plant.publish(self.event)
        alarm_summary.update(self.device)

    async def _acknowledge(self, request: Request, comment: str) -> None:
        if len(comment) > COMMENT_LIMIT:
            raise CommandError(
                Quality.BadInvalidArgument, f"a comment has at most {COMMENT_LIMIT} characters"
            )
        if self.acknowledged:
            raise CommandError(Quality.BadConditionBranchAlreadyAcked, "already acknowledged")
        self.acknowledged = True
        self.active = self.active and not self.until_acknowledged
        self.announce(comment, request.caller.name)
        if stored := self.device.plant.alarms_stored:
            await stored(request.remaining() / 2)
