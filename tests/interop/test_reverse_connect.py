"""node-opcua's reverse-connect client, encrypted and as a user, through a cut and a restart."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

from opcua_bridge.model import DataType, PointSpec
from tests.access.support import PASSWORD, add_users
from tests.support.bridge import running_bridge
from tests.support.node import node_command
from tests.support.plant import ENGINEER, eventually

pytestmark = pytest.mark.timeout(240)


@asynccontextmanager
async def listening_client(directory):
    arguments, environment = node_command(Path(__file__).with_name("reverse.js"))
    settings = {
        "directory": str(directory / "client"),
        "serverCertificate": str(directory / "certificates" / "own" / "certificate.der"),
        "user": {"userName": "operator", "password": PASSWORD},
    }
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *arguments, json.dumps(settings), env=environment, stdin=pipe, stdout=pipe
    )

    async def seen(step):
        async for line in process.stdout:
            print(line.decode(), end="")
            if line.startswith(b"STEP ") and (report := json.loads(line[5:]))["step"] == step:
                return report["seen"]
        pytest.fail(f"the client ended before the step {step}")

    try:
        yield seen, lambda text="": process.stdin.write(f"{text}\n".encode())
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def add_setpoint(bridge, value):
    device = bridge.core.plant.add_device("tcu", "bus", "euromap17")
    point = device.add_point("Parameters.SA", PointSpec(DataType.Double))
    point.set(value)
    return point


async def test_a_client_that_only_listens_is_served_and_served_again(tmp_path):
    add_users(tmp_path)
    async with listening_client(tmp_path) as (seen, tell):

        async def value_arrives(value):
            while await seen("value") != value:
                pass

        url = f"opc.tcp://127.0.0.1:{await seen('listening')}"
        text = f"server: {{listen: '127.0.0.1:0', reverse_connect: ['{url}'], shutdown_delay: 0}}"
        async with running_bridge(tmp_path, text) as bridge:
            point, state = add_setpoint(bridge, 200.0), bridge.server.reverse.state
            tell(bridge.gate.identity.application_uri)
            assert await seen("stranger")
            await eventually(lambda: "does not trust the certificate" in state.fault)
            _, rejected = await bridge.gate.certificates()
            await bridge.gate.trust(rejected.thumbprint, ENGINEER)
            tell()
            await value_arrives(200)
            await eventually(lambda: not state.fault and state.gauges["connected"] == 1)

            for connection in bridge.server._listener.connections:
                assert connection.channel.client_certificate
                connection.transport.abort()
            point.set(210.0)
            await value_arrives(210)
        async with running_bridge(tmp_path, text) as bridge:
            add_setpoint(bridge, 220.0)
            await value_arrives(220)
