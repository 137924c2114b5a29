"""Mosquitto on loopback, and a subscriber whose session outlives the broker's restarts."""

import asyncio
import getpass
import json
import signal
import socket
from contextlib import asynccontextmanager, contextmanager, suppress

import aiomqtt

from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import DataType, Plant, PointSpec
from opcua_bridge.uplink import service
from tests.server.rig import Trail
from tests.support.plant import eventually
from tests.support.ports import free_port
from tests.support.tools import tool

VALUES = "edge1/tcu1/Values"


class Mosquitto:
    """Bridges use `port`, with `settings`. The subscriber has an open listener of its own."""

    def __init__(self, directory, settings="allow_anonymous true"):
        self.program = tool("mosquitto")
        self.port, self.open_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = directory / "mosquitto.conf"
        self.config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nlog_dest none\n"
            f"persistence true\npersistence_location {directory}/\nmax_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
            f"listener {self.open_port} 127.0.0.1\nallow_anonymous true\n"
        )
        self.process = None
        self.heard = []
        """Each message's topic and JSON, in the order of arrival."""

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(self.program, "-c", self.config)

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.open_port)) == 0

        await eventually(listens)

    async def stop(self):
        if self.process.returncode is None:
            self.process.terminate()
            await self.process.wait()

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    async def listen(self, subscribed):
        while True:
            with suppress(aiomqtt.MqttError):
                async with self.client(identifier="plant", clean_session=False) as client:
                    if not subscribed.is_set():
                        await client.subscribe("#", qos=1)
                        subscribed.set()
                    try:
                        async for message in client.messages:
                            self._hear(message)
                    finally:  # what was acknowledged but not yet handed over
                        while not client._queue.empty():
                            self._hear(client._queue.get_nowait())
            await asyncio.sleep(0.05)

    def _hear(self, message):
        self.heard.append((message.topic.value, json.loads(message.payload)))

    def client(self, **options):
        return aiomqtt.Client("127.0.0.1", self.open_port, **options)

    async def retained(self, topic):
        async with asyncio.timeout(20), self.client() as client:
            await client.subscribe(topic)
            message = await anext(client.messages)
            assert message.retain
            return json.loads(message.payload)

    def messages(self, topic):
        """Without the repeats that QoS 1 allows."""
        unique = {body["MessageId"]: body for name, body in self.heard if name == topic}
        return list(unique.values())

    def frames(self, writer):
        messages = self.messages(f"opcua/json/data/{writer}")
        return [frame for message in messages for frame in message["Messages"]]

    def changes(self, writer, field):
        frames = (each for each in self.frames(writer) if each["MessageType"] == "ua-deltaframe")
        return [each["Payload"][field] for each in frames if field in each["Payload"]]

    def statuses(self, publisher):
        return [each["Status"] for each in self.messages(f"opcua/json/status/{publisher}")]


@asynccontextmanager
async def mosquitto(directory, *settings):
    broker, subscribed = Mosquitto(directory, *settings), asyncio.Event()
    await broker.start()
    listening = asyncio.create_task(broker.listen(subscribed))
    try:
        await asyncio.wait_for(subscribed.wait(), 20)
        yield broker
    finally:
        while not listening.done():
            listening.cancel()
            await asyncio.wait([listening], timeout=0.5)
        await broker.stop()


@asynccontextmanager
async def uplink(directory, url, **settings):
    """Yields the uplink's state, and a point of its plant."""
    config = UplinkConfig(url=url, publisher="edge1", interval=0.05, **settings)
    plant = Plant(Trail())
    async with service.serve_uplink(config, directory, plant):
        device = plant.add_device("tcu1", "bus", "euromap17")
        point = device.add_point("PV", PointSpec(DataType.Double, "Actual value", "°C"))
        yield plant.services["uplink"], point


def numbers(broker):
    return [each["Value"] for each in broker.changes(VALUES, "PV")]
