"""Every writable node and method of the demo cell, under every role, over encrypted sessions."""

import copy
import itertools
import re
from collections import deque
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

import pytest
import pytest_asyncio
import yaml
from asyncua import ua

from opcua_bridge.access.users import Users
from opcua_bridge.cli.demo import cell_links
from opcua_bridge.model import Role
from opcua_bridge.runtime.config import load_config
from opcua_bridge.server.address_space.nodes import device_of
from opcua_bridge.store.audit import Shelf
from tests.access.support import PASSWORD, client_for, holder, trust
from tests.interop.cell import closed_cell
from tests.interop.rules import MOVE, Rule, declines, input_for, is_poll, rule_for
from tests.interop.survey import Target, read_all, survey
from tests.support.plant import eventually, write_config

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.timeout(300)]

Attribute = ua.AttributeIds
OWN_DEVICES = ("imm2", "tcu1")
"""Where the user `mes` is an engineer."""
DENIED = "BadUserAccessDenied"
LOCKED = {"BadNotWritable", "BadNotExecutable"}
MALFORMED = {"BadTypeMismatch", "BadArgumentsMissing", "BadMethodInvalid", "BadInternalError"}


@dataclass
class Action:
    target: Target
    inputs: list[ua.Variant]
    rule: Rule | None
    """None for a method that a standard demands, and that the device has no means for."""
    by_inputs: bool = False
    """Its node shows a lower rule, for other inputs need less."""

    def __repr__(self):
        return f"{self.target.path}{[it.Value for it in self.inputs] if self.by_inputs else ''}"

    async def run(self, client):
        target = self.target
        if target.is_method:
            request = ua.CallMethodRequest(target.parent, target.id, self.inputs)
            return (await client.uaclient.call([request]))[0].StatusCode.name
        value = ua.WriteValue(target.id, Attribute.Value, Value=ua.DataValue(self.inputs[0]))
        status = (await client.uaclient.write(ua.WriteParameters([value])))[0].name
        if status == "Good" and self.is_execute:
            return await self._result(client)
        return status

    @property
    def is_execute(self):
        return ".Commands." in self.target.path and self.target.path.endswith(".Execute")

    async def _result(self, client):
        folder = self.target.path.removesuffix("Execute")
        busy, status = (client.get_node(ua.NodeId(folder + name, 2)) for name in ("Busy", "Status"))

        async def ended():
            return not await busy.read_value()

        await eventually(ended)
        return ua.StatusCode(await status.read_value()).name

    async def shown_as_allowed(self, client):
        if self.target.is_method:
            return (await read_all(client, [self.target.id], Attribute.UserExecutable))[0]
        return bool((await read_all(client, [self.target.id], Attribute.UserAccessLevel))[0] & 2)


async def tag_action(client, target):
    node, value = client.get_node(target.id), ua.Variant(True)
    method, is_input, name = target.path.partition(".Inputs.")
    if is_input:
        argument = ua.Argument(name, await node.read_data_type(), await node.read_value_rank())
        value = await input_for(client, method, argument)
    return Action(target, [value], rule_for(target.path) or pytest.fail(f"no rule: {target}"))


async def action_for(client, target):
    node = client.get_node(target.id)
    if ".Commands." in target.path:
        return await tag_action(client, target)
    if not target.is_method:
        now = (await node.read_data_value(raise_on_bad_status=False)).Value
        if now.Value is None:
            argument = ua.Argument("Value", await node.read_data_type(), ua.ValueRank.Scalar)
            now = await input_for(client, target.path, argument)
        return Action(target, [now], rule_for(target.path) or pytest.fail(f"no rule: {target}"))
    if not (await node.read_attribute(Attribute.Executable)).Value.Value:
        return Action(target, [], None)
    declared = [
        argument
        for child in await node.get_children_descriptions()
        if child.BrowseName.Name == "InputArguments"
        for argument in await client.get_node(child.NodeId).read_value()
    ]
    inputs = [await input_for(client, target.path, argument) for argument in declared]
    return Action(target, inputs, rule_for(target.path) or pytest.fail(f"no rule: {target}"))


class Cell:
    def __init__(self, directory, links, bridge, clients):
        self.directory, self.links, self.bridge, self.clients = directory, links, bridge, clients
        self.plant = bridge.core.plant
        self.actions = []

    async def find_actions(self):
        client = self.clients[Role.engineer]
        targets = {target.path: target for target in await survey(client)}
        self.actions = [await action_for(client, target) for target in targets.values()]
        # An Execute needs its inputs first.
        self.actions.sort(key=lambda action: action.is_execute)
        for path, value in [
            ("imm2.ControlProduction", ua.Variant(1, ua.VariantType.Int32)),
            ("imm2.ControlProduction", ua.Variant(2, ua.VariantType.Int32)),
            ("robot1.Parameters.MW", ua.Variant(0b100, ua.VariantType.UInt32)),
            ("robot1.Parameters.MW.StartCycle", ua.Variant(True)),
        ]:
            self.actions.append(Action(targets[path], [value], MOVE, by_inputs=True))

    async def settle(self):
        """Until every device has had further requests, before which a command would have gone."""
        for _ in range(2):
            counters = [it.points["Diagnostics.Requests"] for it in self.plant.devices.values()]
            before = [(counter, counter.value) for counter in counters]
            # A reload can still set a counter back in the first round.
            await eventually(lambda before=before: all(it.value != was for it, was in before))

    async def idle(self):
        states = [it.points.get("DataSets.State") for it in self.plant.devices.values()]
        await eventually(lambda: not any(state and state.value == "Running" for state in states))

    @asynccontextmanager
    async def tapped(self):
        """Yields a list, which at the end holds all that was sent other than polls."""
        links, sent = list(self.plant.links.values()), []
        for link in links:
            link.wire = deque(list(link.wire)[-40:])  # no longer bounded; the rest is context
        starts = [len(link.wire) for link in links]
        yield sent
        for link, start in zip(links, starts, strict=True):
            wire = list(link.wire)
            for index in range(start, len(wire)):
                if wire[index].sent:
                    words = link.describe(True, wire[index].data)
                    heard = (link.describe(False, it.data) for it in wire[index::-1] if not it.sent)
                    if not is_poll(link.protocol, words) and not declines(words, heard):
                        sent.append(words)

    async def reload_without(self, *keys):
        links = copy.deepcopy(self.links)
        for link in links.values():
            for device, key in itertools.product(link["devices"].values(), keys):
                device.pop(key, None)
        config = load_config(write_config(self.directory, yaml.safe_dump({"links": links})))
        await self.bridge.core.links.apply(config.links)
        await self.ready()

    async def ready(self):
        await eventually(lambda: all(device.online for device in self.plant.devices.values()))
        await self.settle()

    async def refused(self, role, actions, user=None):
        """The status of each. None may be sent, shown as allowed, or missing from the audit."""
        client, audit = self.clients[user or role], self.bridge.core.state.audit
        (last,) = await audit.entries(limit=1)
        async with self.tapped() as sent:
            statuses = {repr(action): await action.run(client) for action in actions}
            await self.settle()
        assert sent == []
        shown = [it for it in actions if not it.by_inputs and await it.shown_as_allowed(client)]
        assert shown == []
        entries = await audit.entries(user=user or role.name, limit=len(actions) + 1)
        assert [it.result[:3] for it in entries if it.id > last.id] == ["Bad"] * len(actions)
        assert {it.role for it in entries if it.id > last.id} == {role.name}
        return statuses


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def cell(tmp_path_factory):
    directory, who = tmp_path_factory.mktemp("roles"), holder("matrix")
    trust(directory, who)
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        links = await enter(cell_links(directory))
        # No role can ask anything of a device on a listening link.
        links = {name: link for name, link in links.items() if link.get("mode") != "listen"}
        bridge = await enter(closed_cell(directory, links))
        url = bridge.server.url
        clients = {role: await enter(await client_for(url, who, role.name)) for role in Role}
        Users(directory / "state").add("mes", Role.engineer, PASSWORD, OWN_DEVICES)
        clients["mes"] = await enter(await client_for(url, who, "mes"))
        cell = Cell(directory, links, bridge, clients)
        await cell.ready()
        await cell.find_actions()
        # So that a download that was wrongly let through would have something to send.
        for action in cell.actions:
            if action.target.path.endswith("StartUpload"):
                await action.run(clients[Role.engineer])
                await cell.idle()
        yield cell


def other_than(expected, statuses):
    return {action: status for action, status in statuses.items() if status not in expected}


async def test_the_matrix_holds_every_command_of_the_plant(cell):
    commands = {
        command.id
        for device in cell.plant.devices.values()
        for command in (*device.commands.values(), *(it.command for it in device.points.values()))
        if command
    }
    assert len(commands) > 100
    paths = {action.target.path for action in cell.actions}
    assert not commands - paths
    without_tags = {
        command.id
        for device in cell.plant.devices.values()
        for command in device.commands.values()
        if f"{device.name}.Commands.{command.path}.Execute" not in paths
    }
    assert without_tags == {"robot1.MouldChange.StartCycle"}


@pytest.mark.parametrize("role", [Role.observer, Role.operator], ids=lambda role: role.name)
async def test_what_is_above_a_role_is_denied_audited_and_never_sent(cell, role):
    actions = [it for it in cell.actions if it.rule and it.rule.role > role]
    assert other_than({DENIED}, await cell.refused(role, actions)) == {}


async def test_a_limited_engineer_is_an_observer_on_the_other_devices(cell):
    actions = [it for it in cell.actions if it.rule and it.rule.role > Role.observer]
    own = [it for it in actions if device_of(it.target.id) in OWN_DEVICES]
    others = [it for it in actions if it not in own]
    assert other_than({DENIED}, await cell.refused(Role.observer, others, "mes")) == {}
    client = cell.clients["mes"]
    assert [it for it in own if not await it.shown_as_allowed(client)] == []
    chosen = [it for it in own if re.search(r"GenerateFileForWrite|\.SA$|\.Put", it.target.path)]
    assert len(chosen) == 10
    assert other_than({"Good"}, {repr(it): await it.run(client) for it in chosen}) == {}


async def test_what_no_device_can_do_is_refused_to_every_role(cell):
    actions = [it for it in cell.actions if it.rule is None]
    async with cell.tapped() as sent:
        statuses = {
            (role, repr(it)): await it.run(cell.clients[role]) for role in Role for it in actions
        }
        await cell.settle()
    assert [key for key, status in statuses.items() if not status.startswith("Bad")] == []
    assert sent == []


@pytest.mark.parametrize("role", Role, ids=lambda role: role.name)
async def test_what_a_role_may_do_is_let_through_and_shows_on_the_wire(cell, role):
    client, statuses, unseen = cell.clients[role], {}, []
    for action in cell.actions:
        if action.rule and action.rule.role <= role:
            assert await action.shown_as_allowed(client), action
            async with cell.tapped() as sent:
                status = statuses[repr(action)] = await action.run(client)
                await cell.idle()
            if action.rule.changes and status == "Good" and not sent:
                unseen.append(action)
    assert not {DENIED, *LOCKED, *MALFORMED} & set(statuses.values())
    # The rest meet a device that is producing, an alarm that is not active, and the like.
    assert len(other_than({"Good"}, statuses)) < len(statuses) / 2
    # So the tap does see commands, and its silence in the other tests means something.
    assert unseen == []


async def test_without_remote_start_not_even_an_engineer_starts_a_movement(cell):
    await cell.reload_without("remote_start")
    actions = [it for it in cell.actions if it.rule and it.rule.moves]
    assert other_than(LOCKED, await cell.refused(Role.engineer, actions)) == {}


async def test_without_writable_not_even_an_engineer_changes_a_device(cell):
    await cell.reload_without("writable", "remote_start", "assumed_layouts", "spc", "telegram_size")
    actions = [it for it in cell.actions if it.rule and it.rule.changes]
    # Sampling is set up by writing to the machine, so its nodes have gone with `spc`.
    actions = [it for it in actions if ".Spc." not in it.target.path]
    assert other_than(LOCKED, await cell.refused(Role.engineer, actions)) == {}


async def test_only_the_machine_s_own_request_excuses_a_098():
    words = "02: 098 not implemented: telegram=204"
    asked, idle = (f"02: 100 standard answer: request={number}" for number in (204, 0))
    assert declines(words, [idle.replace("02:", "01:"), asked])
    assert not declines(words, [idle, asked])
    assert not declines("02: 007 control production: command=204", [asked])


async def test_nothing_that_an_observer_did_takes_the_room_of_a_change_in_the_audit(cell):
    shelves = await cell.bridge.core.state.database.query(
        "SELECT DISTINCT shelf FROM audit WHERE user = 'observer'"
    )
    assert Shelf.changes not in {shelf for (shelf,) in shelves}
