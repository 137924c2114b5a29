"""The bridge and the simulator as processes: FTP, an MES, kills, and a share that hangs."""

import asyncio
import os
import re
import shutil
import socket
import sys
import tempfile
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
import yaml
from asyncua import ua

from opcua_bridge.cli import main
from opcua_bridge.protocols.euromap63 import scan
from opcua_bridge.runtime.config import load_config
from tests.protocols.euromap63.rig import running_rig
from tests.support.bridge import OPEN_SERVER, node, patient_client
from tests.support.node import node_command
from tests.support.plant import eventually, write_config
from tests.support.ports import free_port
from tests.support.process import finished, started
from tests.support.tools import ROOT, tool

# Without root it has neither users nor a chroot. Its other settings are the example's.
FOR_TESTS = """
listen_address=127.0.0.1
listen_port={port}
pasv_address=127.0.0.1
pasv_min_port=0
pasv_max_port=0
run_as_launching_user=YES
local_enable=NO
anonymous_enable=YES
anon_root={root}
anon_umask=000
anon_upload_enable=YES
anon_mkdir_write_enable=YES
anon_other_write_enable=YES
"""
HANGING_BRIDGE = """
import os, sys, threading
from opcua_bridge.cli import main
listdir = os.listdir
def hanging(path):
    if os.path.exists(f"{path}.hangs"):
        threading.Event().wait()
    return listdir(path)
os.listdir = hanging
sys.exit(main(sys.argv[1:]))
"""


def accepts(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@asynccontextmanager
async def ftp_server():
    """Yields its directory and its port."""
    with tempfile.TemporaryDirectory() as name:
        root, port = Path(name), free_port()
        settings = root / "vsftpd.conf"
        example = (ROOT / "examples" / "vsftpd.conf").read_text()
        settings.write_text(example + FOR_TESTS.format(port=port, root=root))
        user = "nobody" if os.geteuid() == 0 else None
        for path in root, settings:
            shutil.chown(path, user or os.geteuid())
        async with started(settings, command=[tool("vsftpd")], user=user) as server:
            await eventually(lambda: accepts(port) or server.reading.done())
            assert accepts(port), server.output
            yield root, port


async def test_an_mes_works_with_machines_that_are_ftp_clients(tmp_path):
    command, environment = node_command(ROOT / "examples" / "mes-client.js")
    environment["XDG_CONFIG_HOME"] = str(tmp_path)
    async with ftp_server() as (root, port):
        links = {}
        for name in "busy", "idle":
            (root / name).mkdir()
            (root / name).chmod(0o777)
            device = {name: {"poll": 1, "writable": True}}
            links[name] = {
                "protocol": "euromap63",
                "url": f"file://{root}/{name}",
                "devices": device,
            }
        server = OPEN_SERVER | {"security": ["encrypted"], "trust_any_client": True}
        config = write_config(tmp_path, yaml.safe_dump({"server": server, "links": links}))
        url = f"ftp://anonymous@127.0.0.1:{port}{root}"
        async with (
            started("simulate", "euromap63", f"{url}/busy", "--cycle-time", 0.5, "--wrap-lines"),
            started("simulate", "euromap63", f"{url}/idle", "--idle", "--lower-case"),
            started("run", config) as bridge,
        ):
            endpoint = await bridge.server_url()
            status, out, errors = await finished(endpoint, command=command, env=environment)
    assert status == 0, out + errors + bridge.output
    for line in (
        r"machine busy: Simulated, production status 4",
        r"job JOB\d+ on idle: 5000 parts",
        r"logbook of idle: \w+",
        r"restored them to idle, and read the same back",
        r"cycle \d+ of job JOB-2001 on busy: [45]\d\d ms",
    ):
        assert re.search(f"^{line}", out, re.MULTILINE), out


async def is_good(client, path):
    value = await node(client, path).read_data_value(raise_on_bad_status=False)
    return value.StatusCode.is_good()


async def test_a_share_that_hangs_holds_up_no_other_link_and_no_stop(tmp_path):
    (tmp_path / "b").mkdir()
    async with running_rig(tmp_path) as first, running_rig(tmp_path / "b") as second:
        links = {
            name: rig.link | {"timeout": 2, "devices": {name: {"poll": 1}}}
            for name, rig in (("a", first), ("b", second))
        }
        settings = {"server": OPEN_SERVER, "companions": False, "links": links}
        config = write_config(tmp_path, yaml.safe_dump(settings))
        async with started("run", config, command=(sys.executable, "-c", HANGING_BRIDGE)) as bridge:
            async with patient_client(await bridge.server_url()) as client:
                await eventually(lambda: is_good(client, "a.Job.JobNumber"), 60)
                (tmp_path / "share.hangs").touch()
                await bridge.says(r"a is offline: the directory \S+ hangs")
                assert not await is_good(client, "a.Job.JobNumber")
                await eventually(lambda: is_good(client, "b.Job.JobNumber"), 60)
            assert await bridge.stop() == 0
    assert "Traceback" not in bridge.output


async def test_a_killed_bridge_withdraws_its_set_and_repeats_no_shot(tmp_path):
    async with running_rig(tmp_path, producing=True) as rig:
        variables = [{"name": "SetStrPlst[1]", "write_while_producing": True}]
        device = {"poll": 1, "writable": True, "command_tags": True, "variables": variables}
        settings = {
            "server": OPEN_SERVER,
            "links": {"l": rig.link | {"timeout": 30, "devices": {"imm": device}}},
        }
        config = write_config(tmp_path, yaml.safe_dump(settings))
        async with started("run", config) as bridge:
            url = await bridge.server_url()
            async with patient_client(url) as client:
                await eventually(lambda: is_good(client, "imm.Job.JobNumber"), 60)
                cycles = await Cycles.of(client)
                rig.machine.shoot()
                rig.machine.shoot(bad=True)
                await eventually(lambda: len(cycles) == 2)
                assert cycles == [(1, 0), (2, 1)]
                rig.simulator.answers_sessions = False
                inputs = "imm.Commands.LoadTarget.Inputs"
                for name in "Lots", "PartsPerLot":
                    await node(client, f"{inputs}.{name}").write_value(7, ua.VariantType.UInt64)
                await node(client, "imm.Commands.LoadTarget.Execute").write_value(True)
                await eventually(lambda: rig.files("SESS*.REQ"))
                bridge.process.kill()
        async with started("run", config) as bridge:
            await bridge.says("may have run: SET SetCntPrt 49")
            async with patient_client(await bridge.server_url()) as client:
                cycles = await Cycles.of(client)
                rig.shoot(2)
                rig.simulator.answers_sessions = True
                await eventually(lambda: len(cycles) >= 2, 60)
                assert cycles == [(3, 0), (4, 0)] and not rig.machine.taken


class Cycles(list):
    """The counter and the CycleQuality of each of the machine's EUROMAP 77 cycle events."""

    @classmethod
    async def of(cls, client):
        general = await client.get_namespace_index(
            "http://opcfoundation.org/UA/PlasticsRubber/GeneralTypes/"
        )
        clauses = [
            ua.SimpleAttributeOperand(ua.NodeId(2041), [ua.QualifiedName(name, general)], 13)
            for name in ("JobCycleCounter", "CycleQuality")
        ]
        subscription = await client.create_subscription(50, cycles := cls())
        await subscription.subscribe_events(evfilter=ua.EventFilter(clauses), queuesize=100)
        return cycles

    def event_notification(self, event):
        if event.CycleQuality is not None:
            self.append((event.JobCycleCounter, event.CycleQuality))


async def test_scan_writes_a_config_that_runs(tmp_path, capsys):
    async with running_rig(tmp_path) as rig:
        arguments = ["scan", rig.share.as_uri(), "--protocol", "euromap63"]
        assert await asyncio.to_thread(main, arguments) == 0
        assert rig.files() == []
    out = capsys.readouterr().out
    assert "# Simulated, SIM 110-430, SIM-C, 31 tokens" in out and "address" not in out
    link = load_config(write_config(tmp_path, out)).links["line1"]
    assert (link.url, link.devices["imm1"].serial_number) == (rig.share.as_uri(), "630001")


def test_scan_of_a_silent_directory_names_the_machines_of_its_ini(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(scan, "WAIT_SECONDS", 0.05)
    (tmp_path / "machine.ini").write_text("[MACHINES]\n1=M1\n[M1]\nSESSIONPATH=hall\\m1\n")
    assert main(["scan", str(tmp_path), "--protocol", "euromap63"]) == 1
    assert "M1: hall\\m1" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["machine.ini"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("url: 'smb://pc/share', devices: {a: {}}", "mount the machine's session directory"),
        ("url: 'file://pc/share', devices: {a: {}}", "names a host"),
        ("url: /m, devices: {a: {}, b: {}}", "has one machine"),
        ("url: /m, sessions: 3-1, devices: {a: {}}", "not a session number"),
        ("url: /m, encoding: utf-16, devices: {a: {}}", "not a code page"),
        ("url: /m, devices: {a: {variables: ['A;B']}}", "is not a token"),
        ("url: /m, devices: {a: {set_clock_every: 60}}", "needs `writable: true`"),
    ],
)
def test_a_mistake_in_the_config_names_its_cause(tmp_path, capsys, keys, cause):
    config = write_config(tmp_path, f"links: {{l: {{protocol: euromap63, {keys}}}}}")
    assert main(["check", str(config)]) == 2
    assert cause in capsys.readouterr().err
