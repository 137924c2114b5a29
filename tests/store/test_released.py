"""What each release stored opens whole, and its nodes are still there. See release.py."""

import json
import tarfile
from pathlib import Path

import pytest
from asyncua import ua

from opcua_bridge.access.users import Users, verify
from opcua_bridge.cli import main
from opcua_bridge.model import Role
from opcua_bridge.protocols.euromap63.bookmark import Bookmark
from opcua_bridge.store.outbox import Outbox
from tests.access.support import PASSWORD
from tests.store import release
from tests.store.release import DATA_SET, RELEASED, SETPOINTS, VERSIONS, call, changes, nodes
from tests.support.bridge import connected, node, running_bridge

RELEASES = ["0.1.0", "0.2.0"]
since_0_2 = pytest.mark.parametrize("stored", RELEASES[1:], indirect=True)


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    with tarfile.open(RELEASED / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture
async def bridge(stored):
    async with running_bridge(stored, (stored / "bridge.yaml").read_text("utf-8")) as running:
        yield running


async def test_every_node_exists_with_its_type_while_the_devices_are_absent(stored, bridge):
    released = json.loads((stored / "nodes.json").read_text("utf-8"))
    assert released["tcu1.Parameters.SA"] == "Double"
    assert released.items() - nodes(bridge.core.plant).items() == set()
    async with connected(bridge) as client:
        value = await node(client, "tcu1.Parameters.SA").read_data_value(raise_on_bad_status=False)
    assert value.StatusCode.is_bad()


async def test_data_sets_history_change_log_and_audit_are_whole(bridge):
    writes = await bridge.core.state.audit.entries(device="tcu1", action="write")
    assert [(float(entry.new), entry.result) for entry in writes[::-1]] == [
        (setpoint, "Good") for setpoint in SETPOINTS
    ]
    async with connected(bridge) as client:
        assert await call(client, "imm1.DataSets.Get", DATA_SET) == VERSIONS[1]
        await call(client, "imm1.DataSets.Restore", DATA_SET, ua.Variant(1, ua.VariantType.UInt32))
        assert await call(client, "imm1.DataSets.Get", DATA_SET) == VERSIONS[0]
        history = await node(client, "tcu1.Parameters.SA").read_raw_history()
        values = [entry.Value.Value for entry in history if entry.StatusCode.is_good()]
        assert values[:2] == list(SETPOINTS[::-1])
        assert "Z012" in str(await changes(client))
    messages = [stored.event.message for stored in await bridge.history.events()]
    assert "anonymous: call imm2.LoadJob: Good" in messages


def test_each_user_can_still_log_in(stored):
    accounts = Users(stored / "state").read()
    assert {account.role for account in accounts.values()} == set(Role)
    assert verify(accounts["engineer"], PASSWORD)


async def test_the_outbox_still_holds_what_was_not_delivered(stored):
    outbox, batch, messages = Outbox(stored / "state", 500), None, []
    while batch := await outbox.advance(batch and batch.id):
        messages += batch.messages
    await outbox.close()
    assert outbox.dropped == 0
    assert any(str(SETPOINTS[0]) in payload for _, payload, _ in messages)


@since_0_2
async def test_alarms_notes_and_held_values_are_whole(bridge):
    assert await bridge.core.state.data_sets.user_notes("imm1") == {DATA_SET: release.NOTE}
    async with connected(bridge) as client:
        name = await client.get_node(release.USER_MACHINE_NAME).read_value()
        assert name == release.MACHINE_NAME
    assert bridge.core.plant.devices["hotrunner1"].alarms["Channels_01_SW_TooHot"].active


@since_0_2
async def test_the_reference_shot_has_its_curves(bridge):
    reference = await bridge.cells.file.reference("cell1", "CAP-28")
    assert reference.tolerance == 10
    assert len(reference.curves) > 0
    assert len(await bridge.cells.file.curves("cell1", reference.record.number)) == len(
        reference.curves
    )


@since_0_2
def test_a_limited_user_stays_limited(stored):
    assert Users(stored / "state").account("mes").devices == {"imm2"}


@since_0_2
async def test_the_position_in_a_machines_reports_is_found(stored):
    share = Path((stored / "share.txt").read_text("utf-8").removeprefix("file://"))
    bookmark = Bookmark(stored / "state", share, "B63")
    bookmark.open()
    await bookmark.close()
    assert bookmark.record > 0
    assert bookmark.shots.position.offset > 0


@since_0_2
def test_the_backup_is_restored_with_its_shots(stored, capsys):
    config = str(stored / "bridge.yaml")
    assert main(["shots", config, "cell1"]) == 0
    shots = capsys.readouterr().out
    assert shots.splitlines()[1].startswith("1,")
    (stored / "state").rename(stored / "lost")
    assert main(["restore", config, str(stored / "backup.tar.gz")]) == 0
    capsys.readouterr()
    assert main(["shots", config, "cell1"]) == 0
    assert capsys.readouterr().out == shots
