"""`opcua-bridge reload`: its answers, its audit, and how a failure shows."""

import asyncio
import os
import re

import aiohttp
import pytest
import yaml

from opcua_bridge.model import Quality, write
from opcua_bridge.protocols.euromap17.mirror import E17Mirror
from opcua_bridge.runtime import control
from opcua_bridge.runtime.reload import reload_config
from opcua_bridge.store.database import StoreError
from tests.protocols.euromap17.subject import subject
from tests.support.bridge import OPEN_SERVER, running_bridge
from tests.support.plant import ENGINEER, eventually, write_config
from tests.support.process import finished, started


def config(directory, **devices):
    """One link for each device, on a port that does not exist."""
    links = {
        f"to_{name}": {
            "protocol": "euromap17",
            "url": f"{directory}/{name}",
            "devices": {name: {"address": 1} | keys},
        }
        for name, keys in devices.items()
    }
    web = {"listen": "127.0.0.1:0"}
    return yaml.safe_dump({"server": OPEN_SERVER, "companions": False, "web": web, "links": links})


async def test_the_command_reports_the_outcome_and_a_failure_shows_until_it_is_fixed(tmp_path):
    path = write_config(tmp_path, config(tmp_path, a={}))
    status, _, error = await finished("reload", path)
    assert status == 1 and "no bridge is running" in error
    async with started("run", path) as bridge:
        url = (await bridge.says(r"console is at (\S+)\s"))[1]

        async def shown():
            async with aiohttp.ClientSession(url) as http:
                faults = (await (await http.get("/api/plant")).json())["faults"]
                assert ("reload" in await (await http.get("/healthz")).text()) == (
                    "reload" in faults
                )
                metrics = await (await http.get("/metrics")).text()
            return faults.get("reload"), re.findall(r"^opcua_bridge_reload_(.*)", metrics, re.M)

        write_config(tmp_path, config(tmp_path, a={"writeable": True}))
        status, _, error = await finished("reload", "bridge.yaml", cwd=tmp_path)
        assert status == 2 and "did you mean writable?" in error
        fault, metrics = await shown()
        assert "did you mean writable?" in fault
        assert {"ok 0.0", "failures_total 1.0"} <= set(metrics)
        await bridge.says("not reloaded")

        write_config(tmp_path, config(tmp_path, a={"writable": True}) + "state: elsewhere")
        status, out, error = await finished("reload", path)
        assert (status, out) == (0, "reloaded; links changed: to_a\n")
        assert error == "warning: `state` has changed, which takes effect at the next start\n"
        fault, metrics = await shown()
        assert fault is None and "ok 1.0" in metrics


async def test_the_audit_has_what_changed_in_writable_and_remote_start(tmp_path):
    before = config(tmp_path, a={"writable": True}, b={}, gone={"remote_start": True})
    async with running_bridge(tmp_path, before) as bridge:
        path = write_config(tmp_path, config(tmp_path, a={}, b={"poll": 2}, new={"writable": True}))
        assert (await reload_config(path, bridge, ENGINEER)).status == 0
        path.write_text("links: [")
        assert (await reload_config(path, bridge)).status == 2
        refused, *devices, whole = await bridge.core.state.audit.entries(action="reload")
    assert (refused.user, refused.result) == ("SIGHUP", "BadInvalidArgument")
    assert (whole.user, whole.result) == (ENGINEER.name, "Good")
    assert whole.new == "a.writable: false, gone.remote_start: false, new.writable: true"
    assert {entry.device: entry.old for entry in devices} == {
        "a": "a.writable: true",
        "gone": "gone.remote_start: true",
        "new": "new.writable: false",
    }


@pytest.mark.parametrize(("writable", "status"), [(False, 2), (True, 0)])
async def test_without_the_audit_a_right_is_taken_but_not_given(tmp_path, writable, status):
    async def full(entry):
        raise StoreError("the disk is full")

    async with running_bridge(tmp_path, config(tmp_path, a={"writable": writable})) as bridge:
        bridge.core.plant.audit.add = full
        path = write_config(tmp_path, config(tmp_path, a={"writable": not writable}))
        answer = await reload_config(path, bridge)
        assert answer.status == status and "the disk is full" in str(answer)
        assert not bridge.core.plant.devices["a"].writable


async def test_a_link_that_cannot_be_built_is_down_until_the_next_reload(tmp_path, monkeypatch):
    mirror = E17Mirror
    build = mirror.__init__

    def broken(self, name, *rest):
        build(self, name, *rest)
        if name == "l":
            raise RuntimeError("a bug")

    async with subject(tmp_path) as line:
        settings = yaml.safe_load(config(tmp_path))
        settings["links"]["l"] = line.link
        async with running_bridge(tmp_path, yaml.safe_dump(settings)) as bridge:
            plant = bridge.core.plant
            device = plant.devices["d"]
            await eventually(lambda: {line.setting, line.polled} <= device.points.keys())
            line.link["devices"]["d"]["description"] = "Edited"
            settings["links"] |= yaml.safe_load(config(tmp_path, other={}))["links"]
            path = write_config(tmp_path, yaml.safe_dump(settings, sort_keys=False))
            with monkeypatch.context() as patch:
                patch.setattr(mirror, "__init__", broken)
                answer = await reload_config(path, bridge)
            assert answer.status == 2 and "a bug" in plant.services["reload"].fault
            assert "other" in plant.devices
            await eventually(lambda: "Offline" in device.alarms)
            assert "a bug" in device.alarms["Offline"].message
            assert (await write(device.points[line.setting], 10, ENGINEER)).quality.is_bad

            assert (await reload_config(path, bridge)).message == "reloaded; links changed: l"
            await eventually(lambda: device.points[line.polled].quality is Quality.Good)
            assert await line.taken() == []


async def test_only_the_bridge_of_that_file_answers_and_only_to_its_user(tmp_path, monkeypatch):
    async def done(caller):
        return control.Answer(0, caller.name)

    def ask(path):
        return asyncio.to_thread(control.ask, "reload", path, tmp_path, "me")

    path, link = write_config(tmp_path, ""), tmp_path / "link.yaml"
    link.symlink_to(path)
    async with control.serve_control(path, tmp_path, {"reload": done}):
        assert await ask(link) == (0, "me", ())
        assert "runs from another file" in (await ask(tmp_path / "copy.yaml")).message
        other = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other)
        monkeypatch.setattr(control, "_ROOT", other)
        assert "only root and the user" in (await ask(path)).message


@pytest.mark.parametrize(
    "mistake", ["url: 'tcp://admin:hunter2@box:1'", "url: /dev/null, parity: hunter2"]
)
async def test_the_health_detail_repeats_nothing_of_a_refused_file(tmp_path, mistake):
    async with running_bridge(tmp_path, config(tmp_path, a={})) as bridge:
        link = f"{{protocol: euromap17, {mistake}, devices: {{a: {{address: 1}}}}}}"
        path = write_config(tmp_path, f"links: {{line: {link}}}")
        assert (await reload_config(path, bridge)).status == 2
        bridge.core.plant.services["clock"].warning = "tcp://:hunter2@box:1 is slow"
        async with aiohttp.ClientSession(bridge.web_url) as http:
            health = await (await http.get("/healthz")).json()
            console = await (await http.get("/api/plant")).json()
        assert "reload" in health["faults"] and "hunter2" not in str(health)
        assert "admin:hunter2" not in console["faults"]["reload"]
        assert "admin:hunter2" not in str(await bridge.core.state.audit.entries(limit=9))
