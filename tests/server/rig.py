"""A server on a plant that the test fills by hand, and a client that speaks service by service."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import DataType, Plant, PointSpec
from opcua_bridge.server.application import OpcUaServer, open_server
from tests.support.bridge import patient_client

Ids = ua.ObjectIds
Status = ua.StatusCodes
DOUBLE = PointSpec(DataType.Double)


class Trail(list):
    """An audit trail in memory."""

    async def add(self, entry):
        self.append(entry)
        return len(self)

    async def finish(self, entry_id, result, message):
        pass


def nid(path):
    """A number is a standard node, and a text one of the plant."""
    if isinstance(path, ua.NodeId):
        return path
    return ua.NodeId(path, 2 if isinstance(path, str) else 0)


def target(path, attribute=ua.AttributeIds.Value, part=None):
    return ua.ReadValueId(nid(path), attribute, part)


def codes(results):
    return [getattr(result, "StatusCode", result).name for result in results]


class Peer:
    """It publishes only when told to."""

    def __init__(self, client):
        self.client = client
        self.protocol = client.uaclient.protocol

    def send(self, service, timeout=20, diagnostics=0, **parameters):
        """The request is on its way when this returns. Await the result for the response."""
        request = getattr(ua, f"{service}Request")()
        request.Parameters = getattr(ua, f"{service}Parameters")(**parameters)
        request.RequestHeader.ReturnDiagnostics = diagnostics
        answer = self.protocol._send_request(request, timeout)

        async def response():
            data = await asyncio.wait_for(answer, 30)
            self.protocol.check_answer(data, service)
            return struct_from_binary(getattr(ua, f"{service}Response"), data)

        return asyncio.ensure_future(response())

    async def ask(self, service, **parameters):
        response = await self.send(service, **parameters)
        return getattr(response, "Parameters", response)

    async def results(self, service, **parameters):
        return (await self.ask(service, **parameters)).Results

    async def read(self, *arguments):
        return (await self.results("Read", NodesToRead=[target(*arguments)]))[0]

    async def value(self, *arguments):
        read = await self.read(*arguments)
        read.StatusCode.check()
        return read.Value.Value

    def write(self, *pairs, **options):
        values = [ua.WriteValue(nid(p), 13, None, ua.DataValue(ua.Variant(v))) for p, v in pairs]
        return self.send("Write", NodesToWrite=values, **options)

    def call(self, owner, method, *inputs, **options):
        asked = ua.CallMethodRequest(nid(owner), nid(method), [ua.Variant(v) for v in inputs])
        return self.send("Call", MethodsToCall=[asked], **options)

    async def subscribe(self, interval=10, keep_alive=2, lifetime=100_000, **more):
        created = await self.ask(
            "CreateSubscription",
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=keep_alive,
            RequestedLifetimeCount=lifetime,
            **{"PublishingEnabled": True, **more},
        )
        return created.SubscriptionId

    async def monitor(self, subscription, what, mode=ua.MonitoringMode.Reporting, **settings):
        what = what if isinstance(what, ua.ReadValueId) else target(what)
        item = ua.MonitoredItemCreateRequest(what, mode, monitoring(**settings))
        created = await self.results(
            "CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=[item]
        )
        return created[0]

    async def publish(self, *acknowledged):
        acks = [ua.SubscriptionAcknowledgement(*each) for each in acknowledged]
        return await self.ask("Publish", SubscriptionAcknowledgements=acks)

    async def drain(self):
        """All notifications up to the next keep-alive."""
        found = []
        while batch := notifications((await self.publish()).NotificationMessage):
            found += batch
        return found

    async def values(self):
        return [each.Value.Value.Value for each in await self.drain()]

    def cut(self):
        self.protocol.transport.abort()


def monitoring(handle=1, sampling=0, filter=None, queue=100, discard_oldest=True):
    return ua.MonitoringParameters(handle, sampling, filter, queue, discard_oldest)


def notifications(message):
    return [
        each
        for data in message.NotificationData
        for each in getattr(data, "MonitoredItems", None) or getattr(data, "Events", [data])
    ]


@dataclass
class Rig:
    plant: Plant
    server: OpcUaServer
    stack: AsyncExitStack

    def device(self, name="tcu1", protocol="euromap17", writable=True):
        device = self.plant.add_device(name, "bus", protocol, writable=writable)
        device.go_online()
        return device

    def point(self, value=1.0, spec=DOUBLE, path="Parameters.PV", **options):
        device = self.plant.devices.get("tcu1") or self.device()
        point = device.add_point(path, spec, **options)
        point.set(value)
        return point

    def client(self, **settings):
        # No watchdog: its reads would count as activity.
        client = patient_client(self.server.url)
        vars(client).update(settings)
        self.stack.callback(client.disconnect_socket)
        return client

    async def channel(self, **settings):
        client = self.client(**settings)
        await client.connect_socket()
        await client.send_hello()
        await client.open_secure_channel()
        return Peer(client)

    async def connect(self, **settings):
        peer = await self.channel(**settings)
        await peer.client.create_session()
        self.stack.push_async_callback(_stop_tasks, peer.client)
        await peer.client.activate_session()
        return peer


async def _stop_tasks(client):
    tasks = [task for task in vars(client).values() if isinstance(task, asyncio.Task)]
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def serving(directory, role="engineer", **limits):
    """`directory` keeps the certificate, which is slow to make."""
    config = ServerConfig(
        listen="127.0.0.1:0",
        security=["none"],
        anonymous=role,
        limits={"publishing_interval_ms": 5, **limits},
    )
    plant = Plant(Trail())
    gate = await Gate.open(config, directory, directory / "certificates", plant)
    async with open_server(config, plant, gate) as server, AsyncExitStack() as stack:
        await server.listen()
        yield Rig(plant, server, stack)
