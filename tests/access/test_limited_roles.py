"""A role that is limited to named devices."""

import io
import json

import pytest

from opcua_bridge.access.users import Users
from opcua_bridge.cli import main
from opcua_bridge.model import Role
from opcua_bridge.runtime.reload import reload_config
from tests.support.bridge import running_bridge
from tests.support.plant import write_config
from tests.web.support import PASSWORD, Bench, fetch, running_console, sign_in

CONFIG = """
links:
  line:
    protocol: euromap17
    url: /dev/null
    devices: {tcu1: {address: 1}, tcu2: {address: 2}}
"""


@pytest.fixture
def user(tmp_path, capsys, monkeypatch):
    config = write_config(tmp_path, CONFIG)

    def run(action, *arguments, status=0):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PASSWORD.encode())))
        assert main(["user", action, str(config), *arguments]) == status
        return "".join(capsys.readouterr())

    return run


def test_a_limit_stays_until_it_is_replaced_or_lifted(user, tmp_path):
    users = Users(tmp_path / "state")
    assert "engineer on tcu1" in user("add", "mes", "--role", "engineer", "--devices", "tcu1")
    user("password", "mes")
    assert "now operator on tcu1" in user("role", "mes", "--role", "operator")
    user("role", "mes", "--role", "operator", "--devices", "tcu2,tcu1")
    assert user("list").split() == ["NAME", "ROLE", "DEVICES", "mes", "operator", "tcu1,tcu2"]
    user("role", "mes", "--role", "operator", "--all-devices")
    assert users.account("mes").caller("mes", "test").role is Role.operator


@pytest.mark.parametrize(
    ("role", "devices", "cause"),
    [
        ("engineer", "tcu1,tcu9", "no device 'tcu9'"),
        ("engineer", "", "at least one"),
        ("observer", "tcu1", "cannot be limited"),
    ],
)
def test_a_limit_that_makes_no_sense_is_refused(user, tmp_path, role, devices, cause):
    assert cause in user("add", "mes", "--role", role, "--devices", devices, status=2)
    assert not Users(tmp_path / "state").read()


def test_a_release_without_limits_reads_a_limited_user_as_an_observer(tmp_path):
    users = Users(tmp_path)
    users.add("mes", Role.engineer, PASSWORD, ["tcu1"])
    stored = json.loads(users.path.read_text())
    assert (stored["format"], stored["users"]["mes"]["role"]) == (1, "observer")


@pytest.mark.parametrize("devices", [None, "tcu1", [1]])
def test_a_damaged_limit_is_never_read_as_no_limit(tmp_path, devices):
    limited = {"role": "engineer", "devices": devices}
    stored = {"role": "observer", "hash": "", "stamp": "", "limited": limited}
    Users(tmp_path).path.write_text(json.dumps({"format": 1, "users": {"mes": stored}}))
    with pytest.raises(OSError, match="damaged"):
        Users(tmp_path).read()


async def test_the_console_gives_the_role_on_the_named_devices_only(tmp_path):
    Users(tmp_path / "state").add("mes", Role.engineer, PASSWORD, ["own"])
    async with running_console(tmp_path) as console, console.client() as client:
        own, other = Bench(console, "own"), Bench(console, "other")
        await sign_in(client, "mes")
        seen = {}
        for name in "own", "other":
            body = {"point": f"{name}.Parameters.SA", "value": "90"}
            _, outcome = await fetch(client, "/api/write", body)
            _, view = await fetch(client, f"/api/device?name={name}")
            (entry,) = await console.state.audit.entries(device=name, limit=1)
            seen[name] = outcome["quality"], view["commands"][0]["locked"], entry.role
        assert seen == {
            "own": ("Good", "", "engineer"),
            "other": ("BadUserAccessDenied", "needs the role operator", "observer"),
        }
        assert "mes is engineer on own" in outcome["message"]
        assert (own.sent, other.sent) == ([90.0], [])
        assert (await fetch(client, "/api/certificates"))[0] == 403
        _, session = await fetch(client, "/api/session")
        assert session["limited"] == {"role": "engineer", "devices": ["own"]}


@pytest.mark.parametrize("by_reload", [False, True])
async def test_a_limit_moves_with_a_renamed_device_and_leaves_the_old_name(tmp_path, by_reload):
    users = Users(tmp_path / "state")
    users.add("mes", Role.engineer, PASSWORD, ["tcu1"])
    users.add("other", Role.engineer, PASSWORD, ["tcu2"])
    before = users.read()
    renamed = CONFIG.replace("tcu1: {", "oil: {previous_names: [tcu1], ")
    async with running_bridge(tmp_path, CONFIG if by_reload else renamed) as bridge:
        if by_reload:
            await reload_config(write_config(tmp_path, renamed), bridge)
        assert bridge.gate.stamp("mes") != before["mes"].stamp  # its sessions have the old limit
        caller = await bridge.gate.login("mes", PASSWORD, "test")
        roles = [caller.role_on(name) for name in ("oil", "tcu1", "tcu2")]
        assert roles == [Role.engineer, Role.observer, Role.observer]
        (entry,) = await bridge.core.state.audit.entries(action="user", limit=9)
        assert (entry.target, entry.new) == ("mes", "now engineer on oil")
    assert users.account("other") == before["other"]
