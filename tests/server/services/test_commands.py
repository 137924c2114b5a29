"""Write and Call: results, order, time, and what no client may change."""

import asyncio

import pytest
from asyncua import ua

from opcua_bridge.model import (
    OPERATE,
    READ,
    Argument,
    CommandError,
    DataType,
    Outcome,
    Quality,
)
from opcua_bridge.server.address_space.nodes import MethodNode, ObjectNode, Ref, StaticNodes
from tests.server.rig import DOUBLE, Ids, codes, nid
from tests.support.plant import eventually


class Machine:
    """Takes writes to SA and calls of Load; while `ready` is clear, each waits."""

    def __init__(self, rig, name="tcu1", **options):
        self.device = rig.device(name, **options)
        self.ready = asyncio.Event()
        self.ready.set()
        self.requests, self.taken = [], []
        self.point = self.device.add_point("SA", DOUBLE, write=self.write)
        inputs = (Argument("Job", DataType.String), Argument("Lots", DataType.UInt64))
        outputs = (
            Argument("Lots", DataType.UInt64),
            Argument("Results", DataType.StatusCode, array=True),
        )
        self.device.add_command("Load", self.load, OPERATE, inputs, outputs)
        rig.stack.callback(self.ready.set)

    async def write(self, request, value):
        self.requests.append(request)
        request.queued()
        await self.ready.wait()
        if value == 13:
            raise CommandError(Quality.BadRequestNotAllowed, "the device answered NAK")
        self.taken.append(value)
        self.point.set(value)

    async def load(self, request, job, lots):
        await self.write(request, 0.0)
        return lots, (Quality.Good, Quality.BadNotFound)


async def test_each_write_of_a_request_has_its_own_answer(rig, peer):
    machine = Machine(rig)
    values = [220.0, 13.0, ua.Variant(7, ua.VariantType.Int16), "7", [1.0], None, True]
    response = await peer.write(*(("tcu1.SA", value) for value in values), ("tcu9.SA", 1.0))
    assert codes(response.Results) == [
        *("Good", "BadRequestNotAllowed", "Good"),
        *["BadTypeMismatch"] * 4,
        "BadNodeIdUnknown",
    ]
    assert machine.taken == [220.0, 7.0]
    assert await peer.value("tcu1.SA") == 7.0


async def test_a_client_that_asks_for_diagnostics_reads_the_cause(rig, peer):
    Machine(rig)
    response = await peer.write(("tcu1.SA", 1.0), ("tcu1.SA", 13.0), diagnostics=0x40)
    assert [d.AdditionalInfo for d in response.DiagnosticInfos] == ["", "the device answered NAK"]


async def test_config_and_role_refuse_and_the_audit_names_the_caller(make_rig):
    rig = await make_rig(role="observer")
    machine = Machine(rig)
    peer = await rig.connect()
    assert codes((await peer.write(("tcu1.SA", 1.0))).Results) == ["BadUserAccessDenied"]
    entry = rig.plant.audit[-1]
    assert (entry.role, entry.target) == ("observer", "tcu1.SA")
    assert entry.origin.startswith("opc.tcp 127.0.0.1:")
    assert machine.requests == []


async def test_a_read_only_device_refuses(rig, peer):
    machine = Machine(rig, writable=False)
    assert codes((await peer.write(("tcu1.SA", 1.0))).Results) == ["BadNotWritable"]
    assert codes((await peer.call("tcu1", "tcu1.Load", "j", 1)).Results) == ["BadNotExecutable"]
    assert machine.requests == []


async def test_nothing_else_can_be_written_and_each_try_is_audited(rig, peer):
    machine = Machine(rig)
    one = ua.DataValue(ua.Variant(1.0))
    asked = [
        ua.WriteValue(nid(Ids.Server_ServiceLevel), 13, None, one),
        ua.WriteValue(nid("tcu1.SA"), ua.AttributeIds.AccessLevel, None, one),
        ua.WriteValue(nid("tcu1.Diagnostics.Requests"), 13, None, one),
        ua.WriteValue(nid("tcu1.SA"), 13, "0", one),
        ua.WriteValue(nid("tcu1.SA"), 13, None, ua.DataValue(1.0, ua.StatusCode(0x80000000))),
        ua.WriteValue(nid("tcu1"), 13, None, one),
    ]
    before = len(rig.plant.audit)
    results = codes(await peer.results("Write", NodesToWrite=asked))
    assert results == ["BadNotWritable"] * 3 + ["BadWriteNotSupported"] * 2 + [
        "BadAttributeIdInvalid"
    ]
    assert sorted(entry.result for entry in rig.plant.audit[before:]) == sorted(results)
    assert {entry.new for entry in rig.plant.audit[before:]} == {"1.0"}
    assert machine.requests == []


async def test_a_call_returns_typed_outputs_as_its_arguments_declare(rig, peer):
    Machine(rig)
    (result,) = (await peer.call("tcu1", "tcu1.Load", "job", 5)).Results
    lots, results = result.OutputArguments
    assert lots == ua.Variant(5, ua.VariantType.UInt64)
    assert codes(results.Value) == ["Good", "BadNotFound"]
    declared = await peer.value("tcu1.Load.OutputArguments")
    assert [(a.Name, a.DataType, a.ValueRank) for a in declared] == [
        ("Lots", nid(Ids.UInt64), -1),
        ("Results", nid(Ids.StatusCode), 1),
    ]


async def test_a_null_array_of_arguments_is_none(rig, peer):
    rig.device().add_command("Stop", lambda request: asyncio.sleep(0), READ)
    asked = ua.CallMethodRequest(nid("tcu1"), nid("tcu1.Stop"), None)
    assert codes(await peer.results("Call", MethodsToCall=[asked])) == ["Good"]


async def test_a_call_checks_its_object_and_arguments(rig, peer):
    machine, _ = Machine(rig), Machine(rig, "tcu2")
    calls = [
        peer.call("tcu2", "tcu1.Load", "j", 1),
        peer.call("tcu3", "tcu1.Load", "j", 1),
        peer.call("tcu1", "tcu1.SA"),
        peer.call("tcu1", "tcu1.Load", "j"),
        peer.call("tcu1", "tcu1.Load", "j", 1, 2),
        peer.call("tcu1", "tcu1.Load", "j", "1"),
    ]
    results = [response.Results[0] for response in await asyncio.gather(*calls)]
    assert codes(results) == [
        "BadMethodInvalid",
        "BadNodeIdUnknown",
        "BadMethodInvalid",
        "BadArgumentsMissing",
        "BadTooManyArguments",
        "BadInvalidArgument",
    ]
    assert codes(results[-1].InputArgumentResults) == ["Good", "BadTypeMismatch"]
    assert machine.requests == []


async def test_a_slow_write_delays_nothing_on_its_own_connection(rig, peer):
    slow, quick = Machine(rig), Machine(rig, "tcu2")
    slow.device.add_command("Stop", lambda request: asyncio.sleep(0), READ)
    slow.ready.clear()
    await peer.monitor(await peer.subscribe(), "tcu2.SA")
    waiting = peer.write(("tcu1.SA", 1.0), ("tcu2.SA", 2.0))
    await eventually(lambda: quick.taken)
    assert codes((await peer.write(("tcu2.SA", 3.0))).Results) == ["Good"]
    assert codes((await peer.call("tcu1", "tcu1.Stop")).Results) == ["Good"]
    assert await peer.value("tcu2.SA") == 3.0
    assert await peer.values() == [None, 2.0, 3.0]
    assert not waiting.done()
    slow.ready.set()
    assert codes((await waiting).Results) == ["Good", "Good"]


async def test_writes_to_one_device_keep_their_order_across_requests(rig, peer):
    machine = Machine(rig)
    machine.ready.clear()
    writes = [peer.write(("tcu1.SA", n), ("tcu1.SA", n + 0.5)) for n in range(10)]
    await peer.read("tcu1.SA")
    await eventually(lambda: machine.requests)
    assert len(machine.requests) == 1
    machine.ready.set()
    await asyncio.gather(*writes)
    assert machine.taken == [n / 2 for n in range(20)]


async def test_the_deadline_lies_before_the_timeout_hint_and_what_waits_past_it_is_never_sent(
    rig, peer
):
    machine = Machine(rig)
    machine.ready.clear()
    first = peer.write(("tcu1.SA", 1.0), timeout=20)
    second = await peer.write(("tcu1.SA", 2.0), timeout=0.2)
    assert codes(second.Results)[0] in ("BadResourceUnavailable", "BadTimeout")
    await eventually(lambda: machine.requests)
    assert 0 < machine.requests[0].remaining() < 19.5
    machine.ready.set()
    await first
    assert machine.taken == [1.0]


@pytest.mark.parametrize("ending", ["cut", "close", "cancel"])
async def test_nothing_more_is_sent_for_a_caller_who_has_gone(rig, peer, ending):
    machine = Machine(rig)
    machine.ready.clear()
    write = peer.write(("tcu1.SA", 1.0), ("tcu1.SA", 2.0), timeout=100)
    await eventually(lambda: machine.requests)
    if ending == "cut":
        peer.cut()
    elif ending == "close":
        await peer.client.uaclient.close_session(True)
    else:
        cancelled = await peer.ask("Cancel", RequestHandle=peer.protocol._request_handle)
        assert cancelled.CancelCount == 1
    await eventually(lambda: machine.requests[0].remaining() == 0)
    machine.ready.set()
    await eventually(lambda: not rig.plant.running)
    assert machine.taken == [1.0]
    with pytest.raises((ua.UaError, ConnectionError)):
        await write
    assert [(it.new, it.result) for it in rig.plant.audit if it.action == "write"] == [
        ("1.0", ""),
        ("2.0", "BadRequestCancelledByClient"),
    ]


async def test_a_call_that_is_cancelled_behind_another_is_audited(rig, peer):
    machine = Machine(rig)
    machine.ready.clear()
    calls = [
        ua.CallMethodRequest(nid("tcu1"), nid("tcu1.Load"), [ua.Variant(job), ua.Variant(1)])
        for job in "ab"
    ]
    calling = peer.send("Call", MethodsToCall=calls)
    await eventually(lambda: machine.requests)
    await peer.ask("Cancel", RequestHandle=peer.protocol._request_handle)
    with pytest.raises(ua.uaerrors.BadRequestCancelledByClient):
        await calling
    await eventually(lambda: len(rig.plant.audit) == 2)
    entry = rig.plant.audit[-1]
    assert (entry.device, entry.action, entry.target) == ("tcu1", "call", "tcu1.Load")
    assert (entry.new, entry.result) == ("'b', 1", "BadRequestCancelledByClient")


async def test_a_write_whose_connection_ends_right_behind_it_is_audited(rig, peer):
    Machine(rig).point.set(5.0)
    write = peer.write(("tcu1.SA", 1.0))
    peer.protocol.transport.close()
    await asyncio.gather(write, return_exceptions=True)
    await eventually(lambda: rig.plant.audit)
    assert [(it.target, it.old, it.new) for it in rig.plant.audit] == [("tcu1.SA", "5.0", "1.0")]


async def test_what_a_handler_refuses_before_any_command_is_audited(rig, peer):
    subscription = ua.Variant(await (await rig.connect()).subscribe(), ua.VariantType.UInt32)
    response = await peer.call(Ids.Server, Ids.Server_ResendData, subscription)
    assert codes(response.Results) == ["BadUserAccessDenied"]
    assert [(it.target, it.result) for it in rig.plant.audit] == [
        ("i=12873", "BadUserAccessDenied")
    ]


async def test_a_call_that_the_device_refuses_has_its_status_and_one_record(rig, peer):
    async def refuse(request):
        raise CommandError(Quality.BadRequestNotAllowed, "the device answered NAK")

    rig.device().add_command("Load", refuse, OPERATE)
    assert codes((await peer.call("tcu1", "tcu1.Load")).Results) == ["BadRequestNotAllowed"]
    assert len(rig.plant.audit) == 1


async def test_commands_under_way_are_limited(make_rig):
    rig = await make_rig(commands=2)
    machine, peer = Machine(rig), await rig.connect()
    machine.ready.clear()
    admitted = peer.write(("tcu1.SA", 1.0), ("tcu1.SA", 2.0))
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await peer.call("tcu1", "tcu1.Load", "j", 1)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await peer.write(*[("tcu1.SA", 1.0)] * 3)
    await eventually(lambda: len(rig.plant.audit) == 3)
    assert [(it.action, it.result) for it in rig.plant.audit if it.result] == [
        ("call", "BadTooManyOperations"),
        ("write", "BadTooManyOperations"),
    ]
    machine.ready.set()
    await admitted
    assert codes((await peer.write(("tcu1.SA", 3.0))).Results) == ["Good"]


async def test_a_provider_s_method_is_found_by_its_type_and_learns_of_its_session(rig, peer):
    closed = []

    async def open_file(call, inputs):
        if not inputs:
            raise RuntimeError("a bug")
        call.session.on_close(lambda: closed.append(call.session.session_id))
        return Outcome(Quality.Good, outputs=(ua.Variant(inputs[0].High),))

    file, method = ua.NodeId("File", 1), ua.NodeId("File.Open", 1)
    nodes = StaticNodes()
    nodes.add(
        ObjectNode(
            id=file,
            name=ua.QualifiedName("File", 1),
            type_definition=nid(Ids.FileType),
            references=[Ref(nid(Ids.HasComponent), method)],
        )
    )
    nodes.add(MethodNode(id=method, name=ua.QualifiedName("Open"), parent=file, run=open_file))
    rig.server.space.add_provider(nodes)
    (result,) = (await peer.call(file, Ids.FileType_Open, ua.Range(1, 2))).Results
    assert result.OutputArguments == [ua.Variant(2.0)]
    assert codes((await peer.call(file, method)).Results) == ["BadInternalError"]
    assert closed == []
    await peer.client.uaclient.close_session(True)
    assert len(closed) == 1


async def test_records_that_wait_for_the_disk_are_bounded(rig, peer, monkeypatch, caplog):
    monkeypatch.setattr("opcua_bridge.server.services.refusals.BACKLOG", 3)
    machine = Machine(rig)
    machine.ready.clear()
    write = peer.write(*[("tcu1.SA", 1.0)] * 6)
    await eventually(lambda: machine.requests)
    peer.cut()
    await asyncio.gather(write, return_exceptions=True)
    await eventually(lambda: "2 refusals came faster" in caplog.text)
    assert len(rig.plant.audit) == 1 + 3
