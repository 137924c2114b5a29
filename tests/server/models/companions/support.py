"""A bridge with its standard views on, over simulated devices, and a client that uses them."""

from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import pytest
import yaml
from asyncua import Client, ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from tests.support.bridge import OPEN_SERVER, patient_client, running_bridge
from tests.support.plant import eventually

DI, GENERAL, IMM, TCD, HOT_RUNNER, VIEWS = range(4, 10)
Type = ua.VariantType


def refused(status):
    return pytest.raises(getattr(ua.uaerrors, status))


def select(fields):
    """The keys of these fields, and their filter."""
    fields = ("0:EventType", "0:Message", *fields)
    keys = ["/".join(name[2:] for name in path.split("/")) for path in fields]
    selected = ua.EventFilter()
    for path in fields:
        selected.SelectClauses.append(
            ua.SimpleAttributeOperand(
                TypeDefinitionId=ua.NodeId(ua.ObjectIds.BaseEventType),
                BrowsePath=[ua.QualifiedName.from_string(name) for name in path.split("/")],
                AttributeId=ua.AttributeIds.Value,
            )
        )
    return keys, selected


class Events(list):
    """Each as a dict of its fields."""

    def named(self, field):
        return [event for event in self if event[field] is not None]

    async def first(self, field):
        return (await eventually(lambda: self.named(field)))[0]


@dataclass
class Mes:
    bridge: Any
    client: Client
    device: str

    @property
    def model(self):
        return self.bridge.core.plant.devices[self.device]

    def node(self, path=""):
        return self.client.get_node(ua.NodeId(f"{self.device}.{path}".strip("."), VIEWS))

    async def read(self, path):
        return await self.node(path).read_data_value(raise_on_bad_status=False)

    async def status(self, path):
        return (await self.read(path)).StatusCode.name

    async def value(self, path):
        async def good():
            read = await self.read(path)
            return read if read.StatusCode.is_good() else None

        return (await eventually(good)).Value.Value

    async def shows(self, path, expected):
        async def equal():
            return await self.value(path) == expected

        await eventually(equal)

    async def learn_structures(self):
        await self.client.load_data_type_definitions()

    def sent(self):
        """What could have changed the machine. 580 only asks for its encoding."""
        return [taken for taken in self.machine.taken if taken.number != 580]

    async def write(self, path, value, type_=None):
        await self.node(path).write_value(ua.DataValue(ua.Variant(value, type_)))

    async def call(self, path, *inputs):
        owner = self.node(path.rpartition(".")[0])
        return await owner.call_method(self.node(path).nodeid, *inputs)

    async def events(self, *fields, on=None):
        """`fields` are browse paths, such as `5:User/5:Id`. The keys lose their namespaces."""
        keys, selected = select(fields)
        events = Events()

        class Handler:
            def event_notification(self, event):
                events.append(dict(zip(keys, (v.Value for v in event.event_fields), strict=True)))

        subscription = await self.client.create_subscription(20, Handler())
        await subscription.subscribe_events(on or self.node(), evfilter=selected, queuesize=1000)
        events.subscription = subscription
        return events

    async def changes(self, path):
        seen = []

        class Handler:
            def datachange_notification(self, node, value, data):
                status = data.monitored_item.Value.StatusCode
                seen.append(value if status.is_good() else status.name)

        subscription = await self.client.create_subscription(20, Handler())
        await subscription.subscribe_data_change(
            self.node(path), queuesize=100, sampling_interval=0
        )
        await eventually(lambda: seen)
        return seen


@asynccontextmanager
async def viewing(directory, certificates, link, role="engineer"):
    """Yields a Mes for the link's first device."""
    config = {
        "server": OPEN_SERVER | {"anonymous": role},
        "certificates": str(certificates),
        "companions": True,
        "links": {"link": link},
    }
    async with (
        running_bridge(directory, yaml.safe_dump(config, sort_keys=False)) as bridge,
        patient_client(bridge.server.url) as client,
    ):
        yield Mes(bridge, client, next(iter(link["devices"])))


@asynccontextmanager
async def moulding(directory, certificates, role="engineer", simulated=None, **settings):
    """Yields a Mes with its simulated `machine`, which is idle unless `simulated` says more."""
    machine = SimulatedMachine(address=1, **{"producing": False, **(simulated or {})})
    device = {"address": 1, "poll": 0.05, "writable": True, "assumed_layouts": True} | settings
    async with await serve_tcp(Simulator([machine], "length16").handle) as host:
        link = {"protocol": "euromap15", "url": host.url, "framing": "length16"}
        async with viewing(
            directory, certificates, link | {"devices": {"imm1": device}}, role
        ) as mes:
            mes.machine = machine
            for path in ("MachineStatus.MachineMode", "MachineStatus.Users.User_1.Id"):
                await mes.value(path)
            for name in ("ActiveJob.JobName", "ActiveJobValues.JobPartsCounter"):
                await mes.value(f"Jobs.{name}")
            yield mes
