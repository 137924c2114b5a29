import logging
import time

import pytest

from opcua_bridge.model import READ, DataType, Plant, PointSpec, Quality
from opcua_bridge.model.device import ALARM_LIMIT, HOLD_SECONDS

pytestmark = pytest.mark.usefixtures("virtual_clock")

DOUBLE = PointSpec(DataType.Double)
STALE = Quality.UncertainNoCommunicationLastUsableValue


@pytest.fixture
def device():
    device = Plant(audit=None).add_device("d", "link", "test")
    device.go_online()
    return device


def test_an_overdue_value_turns_uncertain_and_keeps_its_time(device):
    point = device.add_point("PV", DOUBLE, max_age=3)
    assert point.quality is Quality.BadWaitingForInitialData
    asked = time.time() - 1
    point.set(20.0, at=asked)
    device.age(time.monotonic() + 1)
    assert point.quality is Quality.Good
    device.age(time.monotonic() + 2)
    assert (point.value, point.quality, point.source_time) == (20.0, STALE, asked)


def test_a_reply_that_waited_too_long_for_the_bridge_is_never_good(device):
    point = device.add_point("PV", DOUBLE, max_age=3)
    seen = []
    point.listeners = (lambda point: seen.append(point.quality),)
    point.set(20.0, at=time.time() - 6)
    assert seen == [STALE]


def test_a_changed_serial_number_is_logged_and_is_an_alarm(device, caplog):
    assert device.check_serial_number(" 4711") == device.check_serial_number("4711") == ""
    assert device.check_serial_number(None) == ""
    assert not device.alarms
    assert device.check_serial_number("0815") == ""
    assert device.alarms["Replaced"].active
    assert "was '4711', and is now '0815'" in device.alarms["Replaced"].message
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.parametrize(
    ("reported", "cause"),
    [("4711", ""), ("0815", "reports the serial number '0815'"), (None, "no serial number")],
)
def test_a_pinned_serial_number_refuses_any_other(device, reported, cause):
    device.serial_number = "4711"
    refusal = device.check_serial_number(reported)
    assert cause in refusal and bool(refusal) == bool(cause)


def test_an_offline_devices_values_turn_uncertain_then_bad(device):
    point = device.add_point("PV", DOUBLE)
    point.set(20.0)
    device.go_offline("no answer")
    assert (point.value, point.quality) == (20.0, STALE)
    device.age(time.monotonic() + HOLD_SECONDS)
    assert (point.value, point.quality) == (None, Quality.BadNoCommunication)
    online = device.points["Diagnostics.Online"]
    assert (online.value, online.quality) == (False, Quality.Good)
    device.go_online()
    assert point.quality is Quality.BadNoCommunication


def test_an_outage_is_logged_once_and_is_an_alarm(device, caplog):
    with caplog.at_level(logging.WARNING):
        for cause in ("refused", "refused", "no route"):
            device.go_offline(cause)
    assert caplog.messages == ["d is offline: refused"]
    assert device.points["Diagnostics.LastError"].value == "no route"
    assert device.alarms["Offline"].active
    device.go_online()
    assert not device.alarms["Offline"].active


def test_a_handover_keeps_what_is_claimed_or_discovered(device):
    async def run(request): ...

    kept = device.add_point("Kept", DOUBLE)
    found = device.add_point("Found", DOUBLE, write=run, discovered=True)
    device.add_point("Dropped", DOUBLE)
    device.add_command("Old", run, READ)
    with device.handover():
        assert device.add_point("Kept", DOUBLE) is kept
    assert {"Kept", "Found", "Diagnostics.Online"} <= device.points.keys()
    assert "Dropped" not in device.points
    assert (list(device.commands), found.command) == (["AlarmSummary.AcknowledgeAll"], None)


def test_alarms_are_bounded(device):
    for number in range(ALARM_LIMIT + 1):
        device.raise_alarm(str(number), "text")
    assert list(device.alarms) == [str(number) for number in range(1, ALARM_LIMIT + 1)]


def test_a_name_that_moves_to_another_address_leaves_its_values_behind(device):
    point = device.add_point("PV", DOUBLE)
    point.set(20.0)
    device.suspend()
    device.plant.add_device("d", "renamed", "test")
    assert (point.value, point.quality) == (20.0, STALE)
    device.plant.add_device("d", "renamed", "test", address=7)
    assert (point.value, point.quality) == (None, Quality.BadWaitingForInitialData)
