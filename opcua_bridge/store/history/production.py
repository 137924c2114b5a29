"""A machine's starts, stops and job changes as events, made from its status and job number."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from opcua_bridge.model import Device, Event, EventKind, Point, Quality, Watcher
from opcua_bridge.model.kinds import machine

_WATCHED = (machine.PRODUCTION.path, machine.REASON.path, machine.JOB_NUMBER.path)
_UNSEEN = " (it happened while the machine was not read)"


@dataclass
class _Known:
    """The last Good readings. The first of each is no change."""

    status: str | None = None
    reason: str = ""
    producing: bool = False
    since: float | None = None
    """When the status began, if the bridge saw that and all since."""
    status_lost: bool = False
    job: str | None = None
    job_lost: bool = False


def _text(point: Point | None) -> str | None:
    if point is None or point.quality is not Quality.Good or point.value is None:
        return None
    states: dict[object, str] = dict(point.spec.states)
    return states.get(point.value, str(point.value))


class ProductionLog(Watcher):
    def __init__(self, record: Callable[[Event], None]) -> None:
        self._record = record
        self._known: dict[Device, _Known] = {}
        self._due: set[Device] = set()

    def point_defined(self, point: Point) -> None:
        if point.path in _WATCHED and self._refreshed not in point.listeners:
            point.listeners += (self._refreshed,)
            self._known.setdefault(point.device, _Known())
            self._refreshed(point)

    def device_removed(self, device: Device) -> None:
        self._known.pop(device, None)

    def close(self) -> None:
        for device in self._known:
            for point in filter(None, map(device.points.get, _WATCHED)):
                point.listeners = tuple(each for each in point.listeners if each != self._refreshed)
        self._known.clear()

    def _refreshed(self, point: Point) -> None:
        # Not at once: a mirror sets the status and its reason one after the other.
        if point.device not in self._due:
            self._due.add(point.device)
            asyncio.get_running_loop().call_soon(self._review, point.device)

    def _review(self, device: Device) -> None:
        self._due.discard(device)
        if known := self._known.get(device):
            self._review_job(device, known)
            self._review_status(device, known)

    def _review_job(self, device: Device, known: _Known) -> None:
        point = machine.JOB_NUMBER.of(device)
        job = _text(point)
        if point and job is not None and known.job not in (None, job):
            message = f"Job changed from {known.job or 'none'} to {job or 'none'}"
            message += _UNSEEN * known.job_lost
            fields = {"JobNumber": job, "Before": known.job}
            at = point.source_time
            self._record(Event(EventKind.JobChange, device.name, message, fields, time=at))
        known.job, known.job_lost = known.job if job is None else job, job is None

    def _review_status(self, device: Device, known: _Known) -> None:
        point = machine.PRODUCTION.of(device)
        status = _text(point)
        if point is None or status is None:
            known.status_lost, known.since = True, None
            return
        producing, at = point.value == machine.Production.producing, point.source_time
        reason = "" if producing else _text(machine.REASON.of(device)) or ""
        changed = known.status not in (None, status)
        if changed or (known.status and reason not in ("", known.reason)):
            stopped = known.producing and not producing
            message = "Started" if producing else "Stopped: " * stopped + status
            message += f", {reason}" * bool(reason) + _UNSEEN * known.status_lost
            timed = changed and known.since is not None and at >= known.since
            fields = {
                "Status": status,
                "Reason": reason,
                "Before": known.status if changed else None,
                "Seconds": round(at - known.since, 1) if timed and known.since else None,
            }
            severity = 400 if point.value == machine.Production.interrupted else 100
            kind = EventKind.ProductionChange
            self._record(Event(kind, device.name, message, fields, severity, at))
        if changed:
            known.since = None if known.status_lost else at
        known.status, known.producing, known.status_lost = status, producing, False
        known.reason = reason if changed or reason else known.reason
