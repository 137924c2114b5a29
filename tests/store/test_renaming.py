import time

import pytest

from euromap.e17.simulator import Simulator, TemperatureController
from euromap.link import serve_tcp
from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.config import load_config
from opcua_bridge.store.changelog import Change, ChangeLogStore
from opcua_bridge.store.renaming import tables_by_device
from opcua_bridge.store.state import State
from tests.store.damage import execute
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually, write_config


def links(url, devices):
    return f'links: {{bus: {{protocol: euromap17, url: "{url}", devices: {{{devices}}}}}}}'


async def work(bridge, name, setpoint):
    points = bridge.core.plant.devices[name].points
    await eventually(lambda: "Parameters.SA" in points and points["Parameters.SA"].value)
    async with connected(bridge) as client:
        await node(client, f"{name}.Parameters.SA").write_value(setpoint)
    await bridge.core.state.data_sets.put(name, "set", str(setpoint).encode(), "test")
    bridge.core.plant.devices[name].raise_alarm(f"A{setpoint:.0f}", "hot", until_acknowledged=True)
    await eventually(lambda: bridge.core.plant.point(f"{name}.Parameters.SA").value == setpoint)
    await bridge.history.flush()


@pytest.mark.parametrize("by", ["restart", "reload"])
async def test_all_that_was_stored_under_either_name_is_the_device_s(tmp_path, by, caplog):
    async with await serve_tcp(Simulator([TemperatureController(10)]).handle) as line:
        for name, setpoint in (("old", 101.0), ("new", 102.0)):
            text = links(line.url, f"{name}: {{address: 10, writable: true}}")
            async with running_bridge(tmp_path, text) as bridge:
                await work(bridge, name, setpoint)
                warning = bridge.core.plant.services["store"].warning
        assert all("data sets are stored for old" in each for each in (warning, caplog.text))

        renamed = links(line.url, "last: {address: 10, writable: true, previous_names: [new, old]}")
        async with running_bridge(tmp_path, renamed if by == "restart" else text) as bridge:
            if by == "reload":
                await bridge.apply_links(load_config(write_config(tmp_path, renamed)))
            assert "Parameters.SA" in bridge.core.plant.devices["last"].points
            await work(bridge, "last", 103.0)
            samples = await bridge.history.read("last.Parameters.SA", 0, time.time() + 1)
            assert list(dict.fromkeys(s.value for s in samples if s.value))[-3:] == [101, 102, 103]
            assert len(await bridge.core.state.data_sets.versions("last", "set")) == 3
            assert len(await bridge.core.state.audit.entries(device="last", action="write")) == 3
            await eventually(lambda: not bridge.core.plant.services["store"].warning)
    for path in (tmp_path / "state").glob("*.db"):
        for (table,) in execute(path, "SELECT name FROM sqlite_master WHERE type = 'table'"):
            rows = execute(path, f"SELECT * FROM {table}")
            assert not [row for row in rows if "old" in row or "new" in row], table


async def test_numbered_rows_of_both_names_stay_in_order(tmp_path):
    state = await State.open(tmp_path)
    log = ChangeLogStore(state.database)
    changes = [Change(number, "S031", *[""] * 7, None) for number in range(4)]
    for number, change in enumerate(changes):
        name = "old" if number < 2 else "new"
        await log.add(name, change)
        await log.mark_announced(name, change)
        await state.data_sets.put(name, "set", bytes([number]), "test")
    await state.held.save("old", {"job": 7})
    await state.rename({"old": "new"})
    assert await log.read("new", 0, 10) == list(enumerate(changes, 1))
    await state.held.load()
    assert state.held.of("new") == {"job": 7}
    assert not await log.add("new", changes[0])
    for number in range(4):
        assert (await state.data_sets.get("new", "set", number + 1))[1] == bytes([number])
    assert {"catalog", "alarms", "audit"} <= set(await state.database.run(tables_by_device))
    await state.close()


@pytest.mark.parametrize(
    ("first", "cause"), [("[b]", "b is still in use"), ("[c]", "a has the previous name c too")]
)
def test_a_previous_name_has_one_owner(tmp_path, first, cause):
    devices = (
        f"a: {{address: 10, previous_names: {first}}}, b: {{address: 11, previous_names: [c]}}"
    )
    with pytest.raises(ConfigError, match=cause):
        load_config(write_config(tmp_path, links("tcp://127.0.0.1:1", devices)))
