"""Shot records from outside: OPC UA, MQTT, the command line, the config and its reload."""

import asyncio
import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
import yaml
from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.cli import main
from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.reload import reload_config
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually, write_config
from tests.uplink.support import mosquitto

CYCLE_TIME = "imm.Variables.T412"


def settings(url="tcp://127.0.0.1:1", name="imm", **more):
    device = {"address": 1, "poll": 0.05, "variables": ["T412"]}
    device["previous_names"] = [] if name == "imm" else ["imm"]
    link = {"protocol": "euromap15", "url": url, "framing": "length16", "devices": {name: device}}
    return yaml.safe_dump({"links": {"hall": link}} | more)


@pytest.fixture
async def machine():
    machine = SimulatedMachine(cycle_time=7.5)
    machine.set("C312", "=1+1")
    async with await serve_tcp(Simulator([machine]).handle) as host:
        machine.url = host.url
        yield machine


async def shoot(machine, bridge, cell="press"):
    plant = bridge.core.plant
    await eventually(lambda: plant.point("imm.Job.CycleCounter").value == machine.count("C325"))
    number = plant.point(f"{cell}.LastShot.Number")
    before = number.value
    machine.cycle()
    await eventually(lambda: number.value == before + 1)


async def test_a_shot_is_variables_an_event_with_history_a_message_and_a_row(
    machine, tmp_path, capsys
):
    async with mosquitto(tmp_path) as broker:
        uplink = {"url": broker.url, "publisher": "edge"}
        text = settings(machine.url, cells={"press": {"machine": "imm"}}, uplink=uplink)
        async with running_bridge(tmp_path, text) as bridge, connected(bridge) as client:
            for _ in range(2):
                await shoot(machine, bridge)
            paths = ("Number", "JobNumber", "Missed", f"Values.{CYCLE_TIME}", "Names", "Values")
            *facts, names, values = [
                await node(client, f"press.LastShot.{path}").read_value() for path in paths
            ]
            assert facts == [2, "=1+1", 0, 7.5] and values[names.index(CYCLE_TIME)] == 7.5
            browsed = await client.nodes.objects.get_child(
                [f"2:{name}" for name in f"Plant.press.LastShot.Values.{CYCLE_TIME}".split(".")]
            )
            assert await browsed.read_data_type() == ua.NodeId(ua.ObjectIds.Double)

            await bridge.history.flush()
            since, types = (
                datetime.now(UTC) - timedelta(hours=1),
                await client.get_namespace_array(),
            )
            type_ = ua.NodeId("ShotEventType", next(n for n, uri in enumerate(types) if n > 2))
            events = await node(client, "press").read_event_history(
                since, since + timedelta(hours=2), evtypes=type_
            )
            assert [(each.Number, each.Names) for each in events] == [(1, names), (2, names)]

            await eventually(lambda: len(broker.frames("edge/press/Shot")) == 2)
            payload = broker.frames("edge/press/Shot")[1]["Payload"]
            assert (payload["Number"]["Value"], payload["Values"]["Value"]) == ("2", values)

            async def run(*words):
                status = await asyncio.to_thread(
                    main, ["shots", str(tmp_path / "bridge.yaml"), *words]
                )
                return status, list(csv.reader(io.StringIO(capsys.readouterr().out)))

            status, (head, *rows) = await run("press")
            assert (status, head) == (0, ["Number", "Time", "JobNumber", *names])
            assert [(row[0], row[2]) for row in rows] == [("1", "'=1+1"), ("2", "'=1+1")]
            assert rows[0][head.index(CYCLE_TIME)] == "7.5"
            assert "MachineOnly" in (await run("press", "--details", "--since", "1h"))[1][2]
            assert len((await run("press", "--job", "other"))[1]) == 1
            assert await run("imm") == (2, [])
            paths = [str(tmp_path / name) for name in ("bridge.yaml", "backup.tar")]
            assert await asyncio.to_thread(main, ["backup", *paths]) == 0
            await shoot(machine, bridge)

    assert await asyncio.to_thread(main, ["restore", *paths]) == 0
    capsys.readouterr()
    assert await run("press") == (0, [head, *rows])


async def test_a_reload_adds_renames_and_removes_a_cell_and_leaves_the_link_alone(
    machine, tmp_path
):
    async with running_bridge(tmp_path, settings(machine.url)) as bridge:
        plant = bridge.core.plant
        link = plant.links["hall"]

        async def reload(**cells):
            path = write_config(tmp_path, settings(machine.url, cells=cells))
            answer = await reload_config(path, bridge)
            assert answer.status == 0 and "`cells`" not in str(answer.warnings)
            return answer.message

        assert not (tmp_path / "state" / "shots.db").exists()
        assert "cells changed: press" in await reload(press={"machine": "imm"})
        await shoot(machine, bridge)
        await reload(press={"machine": "imm", "description": "Caps"})
        await shoot(machine, bridge)
        await reload(line1={"machine": "imm", "previous_names": "press"})
        await shoot(machine, bridge, "line1")
        assert plant.point("line1.LastShot.Number").value == 3
        assert (await bridge.cells.file.record("line1", 1)).cycle == 1
        await reload()
        assert list(plant.devices) == ["imm"] and plant.links["hall"] is link


async def test_a_renamed_machine_keeps_its_values_in_the_records(machine, tmp_path):
    text = settings(machine.url, cells={"press": {"machine": "imm"}})
    async with running_bridge(tmp_path, text) as bridge:
        await shoot(machine, bridge)
    text = settings(machine.url, "imm4", cells={"press": {"machine": "imm4"}})
    async with running_bridge(tmp_path, text) as bridge:
        assert bridge.core.plant.point("press.LastShot.Values.imm4.Variables.T412").value == 7.5


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"imm": {"machine": "imm"}}, "cells.imm: a device has this name too"),
        ({"Plant": {"machine": "imm"}}, "the folder of all devices has this name too"),
        ({"a": {"machine": "im"}}, "cells.a.machine: no link has a device 'im'"),
        ({"a": {"machine": "imm", "devices": ["amp"]}}, "no link has a device 'amp'"),
        ({"a": {"machine": "imm", "devices": "imm"}}, "imm is in this cell twice"),
        ({"a": {"machine": "imm", "previous_names": "imm"}}, "imm is the name of a device"),
        ({"a": {"devices": []}}, "machine"),
        ({"a": None}, "cells.a"),
    ],
)
def test_a_mistake_in_a_cell_is_named(tmp_path, cells, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config(write_config(tmp_path, settings(cells=cells)))
