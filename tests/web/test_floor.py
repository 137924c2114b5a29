"""The tasks of people on the floor in Chromium, under each role, on simulated devices."""

import csv
import io
import re
import time
from datetime import UTC, datetime

import pytest
import pytest_asyncio
import yaml
from cryptography import x509
from playwright.async_api import expect

from opcua_bridge.model import EventKind, Quality
from opcua_bridge.model.kinds import Kind, machine
from tests.support.plant import eventually
from tests.web.support import CHANGE, PASSWORD
from tests.web.test_browser import button, row, saved, saved_table

pytestmark = pytest.mark.asyncio(loop_scope="module")

EVERYONE = ["observer", "operator", "engineer", "limited"]


def dialog(page):
    return page.get_by_role("dialog")


async def fill(page, verb, **fields):
    for label, value in fields.items():
        await dialog(page).get_by_label(label.replace("_", " "), exact=True).fill(value)
    await button(dialog(page), verb).click()


async def answered(page, text):
    await expect(dialog(page).get_by_role("status")).to_contain_text(text)
    await button(page, "Close").click()


async def audited(floor, action):
    entries = await floor.state.audit.entries(limit=500)
    return [(e.user, e.target, e.result) for e in reversed(entries) if e.action == action]


@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("observer", {}),
        ("operator", {"imm1": ["Load job"], "imm2": ["Load job"]}),
        ("limited", {"imm2": ["Load job", "Stop production", "Start up"]}),
        (
            "engineer",
            {
                "imm1": ["Load job", "Stop production"],
                "imm2": ["Load job", "Stop production", "Start up"],
            },
        ),
    ],
)
async def test_each_button_is_open_to_those_who_may_use_it(visit, user, allowed):
    for name in ("imm1", "imm2"):
        page = await visit(user, f"device?name={name}")
        await expect(page.get_by_role("heading", level=1)).to_contain_text(name)
        for title in ("Load job", "Stop production", "Start up"):
            await expect(button(page, title)).to_be_enabled(enabled=title in allowed.get(name, ()))


async def test_a_refused_job_gives_its_likely_cause_and_a_loaded_one_is_shown_whole(floor, visit):
    for name, answer in (("imm1", "Likely cause: the machine is producing."), ("imm2", "accepted")):
        page = await visit("operator", f"device?name={name}")
        await expect(page.get_by_role("heading", level=1)).to_contain_text(name)
        await button(page, "Load job").click()
        await fill(page, "Continue", Job_number="WWWWWWWWWWWW")
        await fill(page, "Load job")
        await answered(page, answer)
    assert "the machine is producing" in floor.plant.point("imm1.Diagnostics.LastError").value
    await page.goto("/#/plant")
    job = page.locator(".card dd", has_text="WWWWWWWWWWWW")
    assert await job.evaluate("dd => dd.scrollWidth <= dd.clientWidth")


async def test_a_machine_is_started_and_stopped_by_name_and_the_events_say_so(floor, visit):
    status = floor.plant.point("imm2.Status.Production")
    page = await visit("limited", "device?name=imm2")
    for title, moves in (("Start up", True), ("Stop production", False)):
        await button(page, title).click()
        await expect(button(dialog(page), title)).to_be_visible()
        assert await page.get_by_text("This can start a movement").count() == moves
        await fill(page, title)
        await answered(page, "imm2 accepted it")
        if moves:
            await eventually(lambda: status.value == machine.Production.producing)
    entries = await floor.state.audit.entries(device="imm2")
    assert [e.new for e in entries if e.target == "imm2.ControlProduction"] == ["0", "2"]
    await page.goto("/#/events?device=imm2")
    await expect(row(page, "Started")).to_be_visible()


async def test_several_zones_are_set_at_once_with_a_decimal_comma(floor, visit):
    page = await visit("observer", "device?name=hotrunner1")
    await expect(page.get_by_role("columnheader").nth(1)).to_contain_text("First setpoint")
    await expect(button(page, "Set several zones")).to_be_disabled()
    page = await visit("operator", "device?name=hotrunner1")
    await button(page, "Set several zones").click()
    await button(page, "All").click()
    await dialog(page).get_by_label("03").uncheck()
    await fill(page, "Continue", New_value="1,000")  # ambiguous, so the form stays
    await fill(page, "Continue", New_value="85,5")
    await fill(page, "Write")
    await answered(page, "in 3 zones")
    values = [floor.plant.point(f"hotrunner1.Channels.0{n}.SA").value for n in range(1, 5)]
    assert values == [85.5, 85.5, 80, 85.5]
    await button(page, "Set several zones").click()
    await button(page, "All").click()
    await fill(page, "Continue", New_value="9999")
    await fill(page, "Write")
    await expect(dialog(page).get_by_role("row").last).to_contain_text("outside the device's own")
    await answered(page, "4 items failed")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def night(floor):
    """Two hours of a machine that stopped once. Gives their start."""
    device = floor.plant.add_device("press", "hall", "bench")
    device.set_kind(Kind.machine)
    start = time.time() // 60 * 60 - 3 * 3600
    status = machine.PRODUCTION.add(device, max_age=None)
    reason = device.add_point(
        machine.REASON.path, machine.reason_spec(((7, "No material"),)), max_age=None
    )
    job = machine.JOB_NUMBER.add(device, max_age=None)
    for minute, state, why, number in ((0, 0, None, "A"), (30, 3, 7, "A"), (50, 0, None, "B")):
        for point, value in ((status, state), (reason, why), (job, number)):
            point.set(value, start + 60 * minute)
        await floor.bridge.history.flush()
    device.emit(EventKind.SpcSample, "a sampled cycle")
    await floor.bridge.history.flush()
    return start


async def enter_range(page, start, end):
    for label, at in (("From", start), ("To", end)):
        text = f"{datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M}"
        await page.get_by_label(label, exact=True).fill(text)
    await button(page, "Show").click()


@pytest.mark.parametrize("user", ["observer", "operator", "engineer"])
async def test_last_nights_stop_is_a_band_with_its_duration_and_reason(visit, night, user):
    page = await visit(user, "trends?points=press.Status.Production")
    await expect(page.locator(".band")).to_have_count(1)
    await enter_range(page, night + 600, night + 3600)
    await expect(page.locator(".band.tone-bad text")).to_contain_text("No material · 20 min")
    await expect(page.locator(".totals")).to_contain_text("Production30 min2 times")
    assert await page.locator(".chart").count() == 0
    assert [(r["state"], r["reason"], float(r["seconds"])) for r in await saved_table(page)] == [
        ("Production", "", 1200),
        ("Production interrupted", "No material", 1200),
        ("Production", "", 600),
    ]


@pytest.mark.parametrize("user", ["observer", "operator", "engineer"])
async def test_events_are_filtered_searched_and_saved(visit, night, user):
    page = await visit(user, "events?device=press")
    await expect(row(page, "Job changed from A to B")).to_be_visible()
    await expect(row(page, "a sampled cycle")).to_have_count(0)
    await button(page, "Show cycles").click()
    await expect(row(page, "a sampled cycle")).to_have_count(1)
    await enter_range(page, night + 600, night + 2400)
    await expect(row(page, "press")).to_have_text(re.compile("Stopped: .*No material"))
    await page.goto("/#/events")
    await expect(row(page, "Job changed from A to B")).to_be_visible()
    await page.get_by_label("Search").fill("PRESS started")
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr")).to_have_text([re.compile("interrupted, for 20 min")])
    data = await saved(page, page.get_by_role("link", name="Save as CSV"))
    (event,) = csv.DictReader(io.StringIO(data.decode("utf-8-sig")))
    assert (event["device"], event["message"]) == ("press", "Started")


async def add_file(page, name, data):
    await button(page, "Add a file").click()
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": data}
    await page.get_by_label("File", exact=True).set_input_files(file)
    await fill(page, "Add a file")


async def test_a_data_set_travels_by_file_and_by_copy_and_says_where_it_came_from(floor, visit):
    page = await visit("operator", "datasets")
    await expect(page.get_by_label("Device").locator("option")).to_have_text(["imm1", "imm2"])
    await expect(button(page, "Add a file")).to_be_disabled()
    await button(page, "Save from device").click()
    await fill(page, "Save from device", Name="CAP-28-WHITE")
    async with page.expect_download() as download:
        await row(page, "CAP-28-WHITE").get_by_role("link").click()
    file = await download.value
    data = (await file.path()).read_bytes()

    page = await visit("limited", "datasets?device=imm2")
    await add_file(page, file.suggested_filename, data)
    await button(row(page, "CAP-28-WHITE"), "Load into device").click()
    await expect(dialog(page)).to_contain_text("Came fromimm1")
    await expect(dialog(page)).not_to_contain_text("never came")
    await button(dialog(page), "Cancel").click()
    await add_file(page, "from the office.txt", data + b"\nX1=5\n")
    await button(row(page, "from the off"), "Load into device").click()
    await expect(dialog(page)).to_contain_text("never came from a device of this kind")
    await button(dialog(page), "Cancel").click()

    await button(row(page, "from the off"), "More").click()
    await button(page, "Note").click()
    await fill(page, "Save", Note="for <b>PP</b>")
    await button(page, "Rename").click()
    await fill(page, "Rename", New_name="CAP-28-WHITE")
    await answered(page, "already")
    await button(page, "Rename").click()
    await fill(page, "Rename", New_name="TRIAL")
    await expect(row(page, "TRIAL")).to_contain_text("for <b>PP</b>")
    await button(page, "Compare").click()
    await fill(page, "Compare")
    await expect(dialog(page).locator("tbody tr")).to_have_text("X15missing")
    await answered(page, "1 difference")
    await button(page, "Copy to another device").click()
    await fill(page, "Copy")
    await answered(page, "limited is engineer on imm2")

    page = await visit("engineer", "datasets?device=imm2")
    await button(row(page, "TRIAL"), "More").click()
    await button(page, "Copy to another device").click()
    await fill(page, "Copy")
    await answered(page, "among the data sets of imm1")
    assert await floor.state.data_sets.user_notes("imm1") == {"TRIAL": "for <b>PP</b>"}
    await eventually(lambda: floor.plant.point("imm2.Status.Production").value != 0)
    await button(row(page, "CAP-28-WHITE"), "Load into device").click()
    await fill(page, "Load into device")
    assert await eventually(lambda: audited(floor, "download")) == [
        ("engineer", "imm2.DataSets", "Good")
    ]

    page = await visit("observer", "datasets?device=dryer1")
    await expect(page.get_by_role("main")).to_contain_text("not known to transfer programs")
    assert await button(page, "Save from device").count() == 0


@pytest.mark.parametrize("user", EVERYONE)
async def test_everyone_learns_how_to_connect_and_only_an_administrator_sees_users(
    floor, visit, user
):
    page = await visit(user, "setup")
    await page.get_by_label("Device", exact=True).select_option("imm1")
    await page.get_by_label("Value or method").select_option("imm1.Job.JobNumber")
    for what, text in (
        ("endpoint URL", floor.bridge.server.url),
        ("NodeId", "ns=2;s=imm1.Job.JobNumber"),
    ):
        await button(page, f"Copy the {what}").click()
        await expect(page.locator(".toast")).to_contain_text(text)
        assert await page.evaluate("navigator.clipboard.readText()") == text
    data = await saved(page, page.get_by_role("link", name="Save certificate"))
    assert x509.load_der_x509_certificate(data) == floor.bridge.gate.identity.certificate
    await expect(button(page, "Add user")).to_have_count(int(user == "engineer"))
    if user != "engineer":
        for path, body in (
            ("users", {"action": "remove", "name": "operator"}),
            ("search", {"link": "bus"}),
        ):
            assert (await page.request.get(f"/api/{path}")).status == 403
            reply = await page.request.post(f"/api/{path}", data=body, headers=CHANGE)
            assert (await reply.json())["quality"] == Quality.BadUserAccessDenied.name
        assert (user, "operator", "BadUserAccessDenied") in await audited(floor, "user")


async def test_a_user_is_added_changes_their_password_and_is_removed(floor, visit):
    admin = await visit("engineer", "setup")
    await button(admin, "Add user").click()
    await dialog(admin).get_by_label("imm2").check()
    await fill(admin, "Add user", Name="setter", Password=PASSWORD, Again=PASSWORD)
    await expect(row(admin, "setter")).to_contain_text("operatorimm2")

    page = await visit("setter", "setup")
    for old, answer in (("not the old one", "old password is wrong"), (PASSWORD, "is changed")):
        await button(page, "Change password").click()
        await fill(
            page,
            "Change password",
            Old_password=old,
            New_password="a new phrase",
            Again="a new phrase",
        )
        await answered(page, answer)
    assert (await (await page.request.get("/api/session")).json())["limited"]["devices"] == ["imm2"]
    assert await floor.bridge.gate.login("setter", "a new phrase", "test")

    await button(row(admin, "setter"), "Remove").click()
    await fill(admin, "Remove")
    await expect(button(page, "Sign in")).to_be_visible()
    changes = [entry for entry in await audited(floor, "user") if entry[1] == "setter"]
    assert changes == [(who, "setter", "Good") for who in ("engineer", "setter", "engineer")]


async def test_the_last_administrator_cannot_lock_everyone_out(floor, visit):
    page = await visit("engineer", "setup")
    before = floor.users.read()
    await button(row(page, "You"), "Remove").click()
    await fill(page, "Remove")
    await answered(page, "the last engineer for all devices")
    await button(row(page, "You"), "Change role").click()
    await dialog(page).get_by_label("imm1").check()
    await fill(page, "Change role")
    await answered(page, "the last engineer for all devices")
    assert floor.users.read() == before


async def test_a_device_is_found_on_a_running_link_and_shown_as_config(floor, visit):
    page = await visit("engineer", "setup")
    link = page.get_by_role("group", name="bus")
    await button(link, "Find devices").click()
    await fill(page, "Find devices", First_address="20", Last_address="21")
    await expect(link).to_contain_text("Asked 1 of 1 addresses, and found 1 new device")
    assert yaml.safe_load(await link.locator("pre").text_content()) == {"tcu1": {"address": 21}}
    assert ("engineer", "bus", "Good") in await audited(floor, "find devices")
