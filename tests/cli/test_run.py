"""`run` as a service: signals, reloads, logs and health."""

import asyncio
import json
import logging
import os
import signal
import socket

import pytest
import yaml
from asyncua import ua

from opcua_bridge.model import link as model_link
from opcua_bridge.protocols.euromap15 import simulate as e15
from opcua_bridge.protocols.euromap17 import simulate as e17
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.logs import TextFormatter
from opcua_bridge.runtime.process import bridge_process
from tests.support.bridge import OPEN_SERVER, node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import finished, started


class Changes(list):
    def datachange_notification(self, node, value, data):
        self.append(data.monitored_item.Value)


def save(directory, links, **more):
    settings = {"server": OPEN_SERVER, "companions": False, "links": links} | more
    return write_config(directory, yaml.safe_dump(settings))


async def test_a_reload_restarts_only_what_changed_and_keeps_subscriptions(tmp_path):
    async with e15.demo_links(tmp_path) as machines, e17.demo_links(tmp_path) as line:
        ((bus, settings),) = line.items()
        devices = settings["devices"]
        links = machines | line
        async with (
            started("run", save(tmp_path, links)) as bridge,
            patient_client(await bridge.server_url()) as client,
        ):

            async def reload(said):
                bridge.output = ""
                bridge.process.send_signal(signal.SIGHUP)
                await bridge.says(said)

            async def good(path):
                value = await node(client, path).read_data_value(raise_on_bad_status=False)
                return value.StatusCode.is_good()

            await eventually(lambda: good("tcu1.Parameters.SA"))
            await eventually(lambda: good("imm1.Status.Mode"))
            setpoints, modes = Changes(), Changes()
            for path, changes in (("tcu1.Parameters.SA", setpoints), ("imm1.Status.Mode", modes)):
                subscription = await client.create_subscription(50, changes)
                await subscription.subscribe_data_change(node(client, path), queuesize=100)

            save(tmp_path, {bus: settings | {"baud": "fast"}})
            await reload(rf"bridge\.yaml:\d+: links\.{bus}\.baud: .*\n.*not reloaded")
            await node(client, "tcu1.Parameters.SA").write_value(71.0)

            devices["tcu1"]["writable"] = False
            devices["renamed"] = devices.pop("dryer1")
            save(tmp_path, links, history={"enabled": False})
            await reload(f"links changed: {bus}\n.*`history` has changed")
            with pytest.raises(ua.uaerrors.BadNotWritable):
                await node(client, "tcu1.Parameters.SA").write_value(72.0)
            with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
                await node(client, "dryer1.Diagnostics.Online").read_value()
            await eventually(node(client, "renamed.Diagnostics.Online").read_value)

            devices["tcu1"]["writable"] = True
            save(tmp_path, links)
            await reload(f"links changed: {bus}\n")
            await eventually(lambda: good("tcu1.Parameters.SA"))
            await node(client, "tcu1.Parameters.SA").write_value(73.0)
            await eventually(lambda: setpoints[-1].Value.Value == 73.0)
            assert all(value.StatusCode.is_good() for value in modes)
            assert len(modes) == 1


async def test_a_default_start_names_the_command_that_adds_a_user(tmp_path):
    config = write_config(tmp_path, 'server: {listen: "127.0.0.1:0"}')
    async with started("run", config, "--log-format", "json") as bridge:
        await bridge.says(f"opcua-bridge user add {config} NAME.*\n")
        assert (await finished("health", config))[:2] == (0, "ok\n")
        status, _, error = await finished("run", config)
        assert (status, error.count("\n")) == (1, 1)
        assert "another bridge is using the state directory" in error
        bridge.process.send_signal(signal.SIGINT)
        assert await bridge.process.wait() == 0
    for line in bridge.output.splitlines():
        assert json.loads(line).keys() == {"time", "level", "logger", "message"}
    assert (await finished("health", config))[:2] == (1, "no bridge is running\n")


async def test_health_fails_for_a_stalled_link_but_not_for_an_absent_device(tmp_path, monkeypatch):
    absent = {"protocol": "euromap17", "url": f"{tmp_path}/port", "devices": {"a": {"address": 1}}}
    config = save(tmp_path, {"bus": absent})
    async with bridge_process(load_config(config)) as bridge:
        await eventually(lambda: bridge.core.plant.links["bus"].fault)
        assert (await finished("health", config))[:2] == (0, "ok\n")
        monkeypatch.setattr(model_link, "STALL_SECONDS", -1)
        assert (await finished("health", config))[:2] == (1, "stalled: bus\n")
        status, said, _ = await finished("health")
        assert (status, "stalled: bus" in said.splitlines()) == (1, True)


async def test_a_port_in_use_is_named_without_a_traceback(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        status, _, error = await finished("run", save(tmp_path, {}, server={"listen": listen}))
    assert status == 1
    assert listen in error.splitlines()[-1]
    assert "Traceback" not in error


def test_a_devices_text_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "said %s", "args": ("a\nERROR \x1b[2J",)})
    record.levelname = "INFO"
    assert TextFormatter().format(record).endswith(r"INFO    said a\nERROR \x1b[2J")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
async def test_a_signal_during_the_start_means_what_it_does_later(tmp_path, number):
    config = tmp_path / "pipe.yaml"
    os.mkfifo(config)
    async with started("run", config) as bridge:
        with await asyncio.to_thread(config.open, "w") as pipe:  # the bridge is reading it now
            save(tmp_path, {}).replace(config)
            bridge.process.send_signal(number)
            if number == signal.SIGHUP:
                pipe.write(config.read_text())
        if number == signal.SIGHUP:
            await bridge.says("reloaded")
            bridge.process.terminate()
        assert await bridge.process.wait() == 0


async def test_a_state_directory_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "state").touch()
    status, _, error = await finished("run", save(tmp_path, {}))
    assert status == 1
    assert error.endswith(f"cannot write to the state directory {tmp_path}/state: it is a file\n")
