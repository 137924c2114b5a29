"""`/healthz` and `/metrics`, which need no login. Both are worked out only when asked."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from opcua_bridge import __version__
from opcua_bridge.model import Device, Event, EventKind, LinkState, Plant, Point, Quality, Watcher
from opcua_bridge.model.faults import current_faults, current_warnings
from opcua_bridge.model.kinds import PointDeclaration, common
from opcua_bridge.web.http.exchange import PARTS, answer

_PREFIX = "opcua_bridge"
_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]


def _diagnostic(declared: PointDeclaration) -> Callable[[Device], float]:
    def read(device: Device) -> float:
        value = device.points[declared.path].value
        return value if isinstance(value, int) else 0

    return read


def _transport(name: str, text: str) -> tuple[_Family, str, Callable[[LinkState], float]]:
    return CounterMetricFamily, text, lambda link: link.counters[name]


_LINKS: dict[str, tuple[_Family, str, Callable[[LinkState], float]]] = {
    "up": (GaugeMetricFamily, "The link is open", lambda link: link.connected),
    "stalled": (GaugeMetricFamily, "Its task makes no progress", lambda link: link.stalled),
    "restarts": (CounterMetricFamily, "Crashes of its task", lambda link: link.restarts),
    "idle_reconnects": _transport("idle_reconnects", "Idle connections that the peer closed"),
    "silent_reconnects": _transport("silent_reconnects", "Connections dropped for their silence"),
    "refused_peers": _transport("refused_peers", "Connections from another address than `peer`"),
}
_DEVICES: dict[str, tuple[_Family, str, Callable[[Device], float]]] = {
    "online": (GaugeMetricFamily, "The device answers", lambda device: device.online),
    "requests": (CounterMetricFamily, "Requests sent", _diagnostic(common.REQUESTS)),
    "retries": (CounterMetricFamily, "Requests sent again", _diagnostic(common.RETRIES)),
    "timeouts": (CounterMetricFamily, "Requests without an answer", _diagnostic(common.TIMEOUTS)),
    "bad_frames": (
        CounterMetricFamily,
        "Damaged or unexpected replies",
        _diagnostic(common.BAD_FRAMES),
    ),
    "alarms_active": (
        GaugeMetricFamily,
        "Active alarms",
        lambda device: sum(alarm.active for alarm in device.alarms.values()),
    ),
    "alarms_unacknowledged": (
        GaugeMetricFamily,
        "Alarms that no one has acknowledged",
        lambda device: sum(not alarm.acknowledged for alarm in device.alarms.values()),
    ),
}


class _CommandResults(Watcher):
    def __init__(self) -> None:
        self.by_device: dict[str, Counter[str]] = {}

    def device_defined(self, device: Device) -> None:
        self.by_device.setdefault(device.name, Counter({Quality.Good.name: 0}))

    def device_removed(self, device: Device) -> None:
        del self.by_device[device.name]

    def event_raised(self, event: Event) -> None:
        audited = event.kind is EventKind.Audit and event.device in self.by_device
        if audited and event.fields["Action"] in ("write", "call"):
            self.by_device[event.device][str(event.fields["Result"])] += 1


_RESULTS = web.AppKey("results", _CommandResults)


class _Snapshot(Collector):
    """Taken in the event loop, which owns the plant, to be printed in a thread."""

    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> Iterable[Metric]:
        return [*self._families, *ProcessCollector(registry=None).collect()]


def _grade(point: Point) -> str:
    return (
        "good" if point.quality is Quality.Good else "bad" if point.quality.is_bad else "uncertain"
    )


def _link_families(plant: Plant) -> Iterator[Metric]:
    for name, (kind, text, read) in _LINKS.items():
        family = kind(f"{_PREFIX}_link_{name}", text, labels=["link"])
        for link in plant.links.values():
            family.add_metric([link.name], float(read(link)))
        yield family


def _device_families(plant: Plant, results: _CommandResults) -> Iterator[Metric]:
    labels, prefix = ["link", "device"], f"{_PREFIX}_device"
    for name, (kind, text, read) in _DEVICES.items():
        family = kind(f"{prefix}_{name}", text, labels=labels)
        for device in plant.devices.values():
            family.add_metric([device.link, device.name], float(read(device)))
        yield family
    values = GaugeMetricFamily(f"{prefix}_values", "Variables", labels=[*labels, "quality"])
    commands = CounterMetricFamily(
        f"{prefix}_commands", "Writes and calls", labels=[*labels, "result"]
    )
    for device in plant.devices.values():
        grades = Counter(map(_grade, device.points.values()))
        for grade in ("good", "uncertain", "bad"):
            values.add_metric([device.link, device.name, grade], grades[grade])
        for result, count in results.by_device[device.name].items():
            commands.add_metric([device.link, device.name, result], count)
    yield from (values, commands)


def _bridge_families(plant: Plant) -> Iterator[Metric]:
    yield InfoMetricFamily(f"{_PREFIX}_build", "The release", {"version": __version__})
    yield GaugeMetricFamily(f"{_PREFIX}_commands_running", "Under way", len(plant.running))
    for name, service in plant.services.items():
        prefix = f"{_PREFIX}_{name}"
        yield GaugeMetricFamily(f"{prefix}_ok", f"The {name} has no fault", not service.fault)
        yield GaugeMetricFamily(f"{prefix}_warning", f"The {name} warns", bool(service.warning))
        for key, count in service.counters.items():
            yield CounterMetricFamily(f"{prefix}_{key}", f"The {name}'s count of {key}", count)
        for key, level in service.gauges.items():
            yield GaugeMetricFamily(f"{prefix}_{key}", f"The {name}'s {key}", level)


async def _metrics(request: web.Request) -> web.Response:
    plant = request.app[PARTS].plant
    devices = _device_families(plant, request.app[_RESULTS])
    snapshot = _Snapshot([*_bridge_families(plant), *_link_families(plant), *devices])
    text = await asyncio.to_thread(generate_latest, snapshot)
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


async def _health(request: web.Request) -> web.Response:
    """A device that is off is the plant's business. A stalled link is ours: a restart may help."""
    plant = request.app[PARTS].plant
    stalled = [link.name for link in plant.links.values() if link.stalled]
    status = "stalled" if stalled else "ok"
    detail = {"faults": faults} if (faults := current_faults(plant)) else {}
    if warnings := current_warnings(plant):
        detail["warnings"] = warnings
    return answer({"status": status, "stalled": stalled, **detail}, 503 if stalled else 200)


PROBES = {"/healthz": _health, "/metrics": _metrics}


async def _count_commands(app: web.Application) -> AsyncIterator[None]:
    app[PARTS].plant.watch(app[_RESULTS])
    yield
    app[PARTS].plant.unwatch(app[_RESULTS])


def install(app: web.Application) -> None:
    app[_RESULTS] = _CommandResults()
    app.cleanup_ctx.append(_count_commands)
    app.add_routes(web.get(path, handler) for path, handler in PROBES.items())
