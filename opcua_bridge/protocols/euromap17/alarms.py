"""Alarms from the bits that a profile marks as errors, with a handling device's text (13.4)."""

import math

from euromap.e17 import handling
from opcua_bridge.model import Quality
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap17.handling import Handling
from opcua_bridge.protocols.euromap17.parameters import Parameters, Place

_PREFIXES = ("Parameters_", "Channels_")
_MESSAGE_LIMIT = 300


def show_alarms(parameters: Parameters, error_text: str) -> None:
    """An alarm stays as it is while its bit is unknown."""
    device = parameters.device
    # Until the device is online, its bits may not all have been discovered.
    stale = {key for key in device.alarms if key.startswith(_PREFIXES) and device.online}
    for point, text in parameters.error_bits.items():
        key = point.path.replace(".", "_")
        if point.quality is not Quality.BadNotFound:
            stale.discard(key)
        if point.quality is Quality.Good and point.value:
            message = ": ".join(filter(None, (device.name, text, error_text)))
            device.raise_alarm(key, message[:_MESSAGE_LIMIT])
        elif point.quality is Quality.Good:
            device.clear_alarm(key)
    for key in stale:
        device.clear_alarm(key)


class Alarms:
    def __init__(self, parameters: Parameters, handling: Handling) -> None:
        self._parameters = parameters
        self._handling = handling
        self._errors: int | None = None
        self._text = ""
        self._text_due = math.inf

    def forget_text(self) -> None:
        self._errors = None

    async def update(self) -> None:
        await self._follow_text()
        show_alarms(self._parameters, self._text)

    async def _follow_text(self) -> None:
        """The text is no better, and no fresher, than the status word that it follows."""
        status = self._parameters.points.get(Place(handling.STATUS_WORD))
        shown = self._handling.error_text
        if status is None or shown is None:
            self._text = ""
        elif status.quality.is_bad:
            shown.fail(status.quality)
            self.forget_text()
        elif status.quality is Quality.Good and isinstance(status.value, int):
            errors = status.value & handling.ERRORS
            aged = shown.quality is Quality.UncertainNoCommunicationLastUsableValue
            if aged or errors != self._errors or (errors and now() >= self._text_due):
                text = await self._handling.fetch_error_text() if errors else ""  # 13.4 step 2
                at = self._handling.error_text_asked_at if errors else status.source_time
                shown.fail(Quality.BadNotFound) if text is None else shown.set(text, at)
                self._errors, self._text = errors, " ".join((text or "").split())
                pause = max(self._parameters.inventory.settings.slow_poll, 1)
                self._text_due = now() + pause
            shown.due = status.due
