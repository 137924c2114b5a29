"""ProductionDatasetTransfer, with its files and state machines."""

import random
import struct

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.server.models.euromap77 import temporary
from opcua_bridge.store.datasets import SIZE_LIMIT
from tests.server.models.companions.support import GENERAL, Mes, Type, refused
from tests.support.bridge import patient_client
from tests.support.plant import eventually

ROOT = "ProductionDatasetManagement."
TRANSFER = f"{ROOT}ProductionDatasetTransfer."
PRODUCTION, PREPARATION, FILE_SYSTEM = 1, 2, 4
DATA = random.Random(77).randbytes(3000)


class File:
    def __init__(self, mes, id_, handle, state=None):
        self.mes, self.node = mes, mes.client.get_node(id_)
        self.handle, self.state = ua.Variant(handle, Type.UInt32), state

    async def call(self, name, *inputs):
        """By the method of FileType itself, as many clients do."""
        method = ua.NodeId(getattr(ua.ObjectIds, f"FileType_{name}"))
        return await self.node.call_method(method, self.handle, *inputs)

    async def read(self, length=2**31 - 1):
        return await self.call("Read", ua.Variant(length, Type.Int32))

    async def commit(self):
        return await self.mes.call(f"{TRANSFER}CloseAndCommit", self.handle)


async def options(mes, kind, body):
    structure = mes.client.get_node(ua.ObjectIds.Structure)
    type_ = await structure.get_child(f"{GENERAL}:ProductionDataset{kind}OptionsType")
    encoding = (await type_.read_data_type_definition()).DefaultEncodingId
    return ua.ExtensionObject(TypeId=encoding, Body=body)


def packed(storage, name):
    return struct.pack("<ii", storage, len(name)) + name.encode()


async def for_read(mes, storage, name=""):
    given = await options(mes, "Read", packed(storage, name))
    return File(mes, *await mes.call(f"{TRANSFER}GenerateFileForRead", given))


async def for_write(mes, storage, name="SET-1", components=()):
    array = struct.pack(f"<i{len(components)}H", len(components), *components)
    given = await options(mes, "Write", packed(storage, name) + array)
    return File(mes, *await mes.call(f"{TRANSFER}GenerateFileForWrite", given))


async def store(mes, storage, name="SET-1", data=DATA):
    file = await for_write(mes, storage, name)
    for at in range(0, len(data), 1024):
        await file.call("Write", data[at : at + 1024])
    return await file.commit()


async def reaches(mes, state_machine, name):
    current = await mes.client.get_node(state_machine).get_child("0:CurrentState")

    async def there():
        return (await current.read_value()).Text == name

    await eventually(there)
    state = getattr(ua.ObjectIds, f"FileTransferStateMachineType_{name}")
    assert await (await current.get_child("0:Id")).read_value() == ua.NodeId(state)


def open_files(mes):
    views = mes.bridge.server.event_decorators[-1].__self__
    return [name for name in views.temporaries.objects if name.startswith("File")]


async def test_a_data_set_goes_to_the_machine_and_comes_back_unchanged(mes):
    await reaches(mes, await store(mes, PRODUCTION), "Idle")
    assert mes.machine.data_set == DATA

    file = await for_read(mes, PRODUCTION, "BACK")
    await reaches(mes, file.state, "ReadTransfer")
    assert await (await file.node.get_child("0:Size")).read_value() == len(DATA)
    assert await file.read(1000) == DATA[:1000]
    assert await file.call("GetPosition") == 1000
    await file.call("SetPosition", ua.Variant(2990, Type.UInt64))
    assert await file.read() == DATA[2990:]
    assert not await file.read()
    await file.call("Close")
    with refused("BadNodeIdUnknown"):
        await file.read()


async def test_a_read_waits_for_a_client_that_ignores_the_state_machine(mes):
    mes.machine.delay = 0.01
    file = await for_read(mes, PRODUCTION)
    assert await file.read() == mes.machine.settings()
    await mes.learn_structures()
    information = await mes.call(f"{ROOT}GetProductionDatasetInformation", file.handle)
    assert information.Name == "ACTIVE"  # it has no data set number


async def test_the_file_system_is_the_bridges_store_and_the_machine_is_not_asked(mes):
    for name in ("CAP[1]", "CAP2", "LID"):
        assert (await store(mes, FILE_SYSTEM, name)).is_null()
    file = await for_read(mes, FILE_SYSTEM, "LID")
    assert file.state.is_null()
    assert await file.read() == DATA
    with refused("BadNotFound"):
        await for_read(mes, FILE_SYSTEM, "NONE")
    await mes.learn_structures()
    for pattern, names in (("", 3), ("CAP*", 2), ("CAP[1]", 1), ("L?D", 1), ("X", 0)):
        listed = await mes.call(
            f"{ROOT}ProductionDatasetLists.GetProductionDatasetList", pattern, ""
        )
        assert len(listed) == names
    assert not mes.sent()


async def test_a_failed_transfer_ends_in_error_and_gives_no_data(mes):
    await store(mes, FILE_SYSTEM, "OLD")
    mes.machine.inject("cancel", on=22, skip=1)
    file = await for_read(mes, PRODUCTION, "OLD")
    await reaches(mes, file.state, "Error")
    with refused("BadCommunicationError"):
        await file.read()
    await mes.client.get_node(file.state).call_method("0:Reset")
    await reaches(mes, file.state, "Idle")

    mes.machine.inject("cancel", on=23, skip=1)
    await reaches(mes, await store(mes, PRODUCTION), "Error")
    assert mes.machine.data_set != DATA


async def test_what_cannot_be_done_is_refused_before_any_data_is_sent(mes):
    for attempt in (
        for_write(mes, PREPARATION),
        for_write(mes, PRODUCTION, components=[1]),
        for_write(mes, FILE_SYSTEM, name=""),
        for_write(mes, FILE_SYSTEM, name="x" * 65),
        for_read(mes, PRODUCTION | FILE_SYSTEM),
        mes.call(f"{TRANSFER}GenerateFileForRead", "text"),
        mes.call(f"{TRANSFER}GenerateFileForRead", await options(mes, "Write", b"\0" * 12)),
        mes.call(f"{TRANSFER}CloseAndCommit", ua.Variant(999, Type.UInt32)),
    ):
        with refused("BadInvalidArgument"):
            await attempt
    with refused("BadInvalidState"):
        await store(mes, PRODUCTION, data=b"")
    assert not mes.sent()
    assert not open_files(mes)


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"role": "operator"}, "BadUserAccessDenied"),
        ({"writable": False, "assumed_layouts": False}, "BadNotExecutable"),
    ],
)
async def test_writing_to_the_machine_needs_an_engineer_and_writable(make_mes, settings, status):
    with refused(status):
        await for_write(await make_mes(**settings), PRODUCTION)


async def test_a_file_belongs_to_its_session_and_goes_with_it(mes):
    async with patient_client(mes.bridge.server.url) as client:
        theirs = await for_write(Mes(mes.bridge, client, "imm1"), FILE_SYSTEM)
        await theirs.call("Write", DATA)
        borrowed = File(mes, theirs.node.nodeid, theirs.handle.Value)
        for attempt in (borrowed.call("Write", b"x"), borrowed.call("Close"), borrowed.commit()):
            with refused("BadInvalidArgument"):
                await attempt
    await eventually(lambda: not open_files(mes))


async def test_a_file_that_is_left_alone_is_dropped(mes, monkeypatch):
    monkeypatch.setattr(temporary, "IDLE_SECONDS", 0.05)
    await for_write(mes, FILE_SYSTEM)
    await eventually(lambda: not open_files(mes))


async def test_files_are_limited_in_number_and_size(mes):
    files = [await for_write(mes, FILE_SYSTEM) for _ in range(temporary.SESSION_LIMIT)]
    with refused("BadResourceUnavailable"):
        await for_write(mes, FILE_SYSTEM)
    for _ in range(4):
        await files[0].call("Write", bytes(SIZE_LIMIT // 4))
    with refused("BadOutOfRange"):
        await files[0].call("Write", b"x")
    with refused("BadInvalidArgument"):
        await files[0].commit()


async def test_any_bytes_as_options_give_the_structure_or_a_type_error(mes):
    models = mes.bridge.server.event_decorators[-1].__self__.temporaries.models
    sample = await options(mes, "Write", b"")
    type_id = models.node_sets.types[GENERAL, "ProductionDatasetWriteOptionsType"]

    @given(st.binary(max_size=24) | st.binary(max_size=12).map(packed(1, "A").__add__))
    def check(body):
        try:
            fields = models.data_types.unpack(type_id, ua.ExtensionObject(sample.TypeId, Body=body))
        except TypeError:
            return
        assert list(fields) == ["Storage", "Name", "Components"]

    check()
