"""A bridge with users and trusted clients, and the steps that a faulty client takes."""

from types import SimpleNamespace

from opcua_bridge.access.users import Users
from opcua_bridge.model import DataType, PointSpec
from tests.access.support import PASSWORD, add_users, holder, trust
from tests.support.bridge import node, running_bridge

SCADA, HMI = holder("scada"), holder("hmi", key=1)


async def serve(directory, settings):
    add_users(directory)
    trust(directory, SCADA)
    trust(directory, HMI)
    async with running_bridge(
        directory, f"server: {{listen: '127.0.0.1:0', {settings}}}"
    ) as bridge:
        sent = []

        async def take(request, value):
            sent.append(value)

        device = bridge.core.plant.add_device("tcu", "bus", "euromap17", writable=True)
        device.online = True
        device.add_point("Parameters.SA", PointSpec(DataType.Double), write=take).set(200.0)
        yield SimpleNamespace(
            url=bridge.server.url,
            bridge=bridge,
            directory=directory,
            sent=sent,
            audit=bridge.core.state.audit,
            users=Users(directory / "state"),
        )


async def read(client):
    return await node(client, "tcu.Parameters.SA").read_value()


async def log_in(client, user="operator", password=PASSWORD):
    await client.create_session()
    await client.activate_session(user, password)


def take_over(client, old):
    """Go on with the session of `old`, as a client does after its connection broke."""
    client.uaclient.protocol.authentication_token = old.uaclient.protocol.authentication_token
    client._server_nonce, client._policy_ids = old._server_nonce, old._policy_ids


def alter(monkeypatch, client, service, change):
    send = getattr(client.uaclient, service)

    async def altered(parameters):
        change(parameters)
        return await send(parameters)

    monkeypatch.setattr(client.uaclient, service, altered)
