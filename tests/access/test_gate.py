import asyncio
import itertools
import threading
import time
from unittest.mock import Mock

import pytest

from opcua_bridge.access import gate as gate_module
from opcua_bridge.access import throttle
from opcua_bridge.access.gate import Gate
from opcua_bridge.access.throttle import Throttle, TooManyTriesError
from opcua_bridge.access.users import Users
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import Caller, Quality, Role, Watcher
from opcua_bridge.runtime.core import background
from tests.access.support import PASSWORD, holder
from tests.store.history.support import Clock
from tests.support.plant import ENGINEER, OPERATOR, eventually, running_core

HERE = "opc.tcp 192.0.2.7:50312"


@pytest.fixture
async def core(tmp_path):
    async with running_core(tmp_path) as core:
        yield core


@pytest.fixture
async def gate(core, tmp_path):
    own = holder("edge", key=1, days=(-1, 10))
    (tmp_path / "certificates" / "own").mkdir(parents=True)
    (tmp_path / "certificates" / "own" / "certificate.pem").write_bytes(own.pem)
    (tmp_path / "certificates" / "own" / "key.pem").write_bytes(own.key_pem)
    return await Gate.open(
        ServerConfig(), tmp_path / "state", tmp_path / "certificates", core.plant
    )


@pytest.fixture
def users(tmp_path):
    return Users(tmp_path / "state")


async def yes():
    return True


async def no():
    return False


async def test_there_is_no_user_at_first_and_a_new_one_needs_no_restart(gate, users):
    assert gate.admits_nobody
    assert gate.anonymous(HERE) is None
    users.add("mes", Role.operator, PASSWORD)
    assert await gate.login("mes", PASSWORD, HERE) == Caller("mes", Role.operator, HERE)
    assert not gate.admits_nobody
    assert users.path.stat().st_mode & 0o777 == 0o600
    assert "$argon2id$" in users.path.read_text()
    assert "horse" not in users.path.read_text()


async def test_the_gate_leaves_it_to_the_start_to_say_that_nobody_can_log_in(
    core, tmp_path, caplog
):
    gate = await Gate.open(ServerConfig(), tmp_path, tmp_path / "certificates", core.plant)
    assert gate.admits_nobody
    assert (
        [it.message for it in caplog.records if it.levelname == "WARNING"] == gate.warnings() == []
    )


async def test_a_password_typed_as_the_name_is_neither_logged_nor_audited(gate, core, caplog):
    assert await gate.login(PASSWORD, "x", HERE) is None
    (entry,) = await core.state.audit.entries()
    assert (entry.origin, entry.message) == (HERE, "no such user")
    assert "horse" not in f"{entry}{caplog.text}"


async def test_the_loop_runs_on_while_passwords_are_hashed_one_at_a_time(gate, users, monkeypatch):
    users.add("mes", Role.operator, PASSWORD)
    hashing, release = [], threading.Event()

    def slow(account, password):
        hashing.append(threading.current_thread())
        return release.wait(20)

    monkeypatch.setattr(gate_module, "verify", slow)
    logins = [asyncio.create_task(gate.login("mes", "", f"web 192.0.2.{n}")) for n in range(5)]
    await eventually(lambda: hashing)
    await gate.refresh()
    assert len(hashing) == 1
    release.set()
    assert all(await asyncio.gather(*logins))
    assert len(set(hashing)) == 1


async def test_a_damaged_users_file_admits_nobody_at_a_start_and_changes_nothing_later(
    gate, core, users, tmp_path, caplog
):
    users.add("mes", Role.operator, PASSWORD)
    await gate.refresh()
    for text, cause in [('{"format": 1, "users": [', "damaged"), ('{"format": 2}', "format 2")]:
        users.path.write_text(text)
        assert await gate.login("mes", PASSWORD, HERE)
        assert await gate.login("mes", PASSWORD, HERE)
        assert caplog.text.count(cause + " (" * (cause == "damaged")) == 1
        fresh = await Gate.open(
            ServerConfig(), users.path.parent, tmp_path / "certificates", core.plant
        )
        assert fresh.admits_nobody
        assert cause in fresh.state.fault


async def test_failures_space_out_the_next_tries_even_if_made_side_by_side(monkeypatch):
    monkeypatch.setattr(throttle, "PAUSES", (0.05, 0.1))
    slowed, times = Throttle(), []

    async def wrong():
        times.append(time.monotonic())
        return False

    await asyncio.gather(*(slowed.attempt("a", "mes", wrong) for _ in range(4)))
    gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
    assert all(gap > least for gap, least in zip(gaps, (0.045, 0.095, 0.095), strict=True))
    assert await slowed.attempt("a", "mes", yes)


async def test_guessing_is_bounded_and_holds_up_no_other_address_or_known_user(monkeypatch):
    monkeypatch.setattr(throttle, "PAUSES", (3600.0,))
    slowed = Throttle()
    assert await slowed.attempt("a", "scada", yes)
    for number in range(throttle.ADDRESS_FAILURES):
        assert not await slowed.attempt("a", f"name{number}", no)
    tries = [asyncio.create_task(slowed.attempt("a", f"next{n}", no)) for n in range(5)]
    with pytest.raises(TooManyTriesError):
        await tries.pop()
    assert await slowed.attempt("a", "scada", yes)
    assert await slowed.attempt("b", "name0", yes)
    assert all(waiting.cancel() for waiting in tries)


@pytest.mark.parametrize(("seconds", "refused"), [(600, 1), (601, 0)])
async def test_failures_are_forgotten_after_10_minutes(monkeypatch, seconds, refused):
    clock, slowed = Clock(), Throttle()
    monkeypatch.setattr(throttle, "time", clock)
    assert not await slowed.attempt("a", "mes", no)
    clock.uptime += seconds
    tries = (slowed.attempt("a", "mes", lambda: asyncio.sleep(0, True)) for _ in range(5))
    results = await asyncio.gather(*tries, return_exceptions=True)
    assert sum(isinstance(each, TooManyTriesError) for each in results) == refused


async def test_a_client_that_keeps_knocking_is_logged_and_audited_once(gate, core, caplog):
    stranger = holder("line one\nline two")
    for port in range(5):
        assert await gate.admit_client(stranger.certificate, f"opc.tcp 192.0.2.7:{port}")
    assert len(await core.state.audit.entries()) == 1
    (message,) = caplog.messages
    assert f"cert trust CONFIG {stranger.thumbprint}" in message
    assert "\n" not in message


async def test_200_refusals_are_audited_in_10_minutes(gate, core, monkeypatch):
    clock = Clock()
    monkeypatch.setattr(gate_module, "time", clock)
    start = time.monotonic() // 1 + 1000
    for seconds, causes, audited in (0, range(201), 200), (600, [200], 200), (601, [200], 201):
        clock.uptime = start + seconds
        for cause in causes:
            await gate.refuse(HERE, "connect", "", str(cause))
        assert len(await core.state.audit.entries(limit=1000)) == audited


async def test_only_an_engineer_trusts_and_only_if_the_audit_records_it(gate, core, monkeypatch):
    stranger, events = holder("stranger"), []
    watcher = Watcher()
    watcher.event_raised = events.append
    await gate.admit_client(stranger.certificate, HERE)
    core.plant.watch(watcher)

    async def full(entry):
        raise OSError("disk full")

    assert (await gate.trust(stranger.thumbprint, OPERATOR)).quality is Quality.BadUserAccessDenied
    with monkeypatch.context() as patch:
        patch.setattr(core.plant.audit, "add", full)
        outcome = await gate.trust(stranger.thumbprint, ENGINEER)
    assert outcome.quality is Quality.BadResourceUnavailable
    assert [it.folder for it in await gate.certificates()] == ["own", "rejected"]
    assert (await gate.trust(stranger.thumbprint, ENGINEER)).quality is Quality.Good
    own, trusted = await gate.certificates()
    assert (trusted.folder, trusted.subject, trusted.reason) == ("trusted", "CN=stranger", "")
    assert [event.fields["Result"] for event in events] == ["BadUserAccessDenied", "Good"]
    assert (await gate.remove(own.thumbprint, ENGINEER)).quality is Quality.BadNotFound


async def test_the_coming_expiry_is_warned_of_again_and_again(gate, monkeypatch, caplog):
    monkeypatch.setattr(gate_module, "WARN_SECONDS", 0.01)
    monkeypatch.setattr(gate_module, "REFRESH_SECONDS", 0.01)
    async with background(gate.run()):
        await eventually(lambda: caplog.text.count("the bridge's certificate expires on") > 1)


async def test_a_users_file_that_could_not_be_read_once_is_read_again(gate, users, monkeypatch):
    users.add("gone", Role.engineer, PASSWORD)
    await gate.refresh()
    users.remove("gone")
    with monkeypatch.context() as patch:
        patch.setattr(Users, "read", Mock(side_effect=OSError("Too many open files")))
        await gate.refresh()
    assert gate.stamp("gone")
    await gate.refresh()
    assert gate.stamp("gone") is None
