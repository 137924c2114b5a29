"""The console's main paths in Chromium, against the demo cell and one hand-made device."""

import csv
import io
import re
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from opcua_bridge.cli.demo import cell_links
from opcua_bridge.model import DataType, EventKind, PointSpec, Quality
from tests.support.plant import eventually
from tests.support.tools import tool
from tests.web.support import FLAGS, PASSWORD, Bench, running_console

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = '<img src="x" onerror="alert(1)">'
expect.set_options(timeout=20_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def console(tmp_path_factory):
    directory = tmp_path_factory.mktemp("browser")
    async with (
        cell_links(directory) as links,
        running_console(directory, "observer", ["engineer"], links) as console,
    ):
        console.bench = Bench(console, "bench", description=MARKUP)
        yield console


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=FLAGS)
        yield browser
        await browser.close()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def engineer(console, browser):
    context = await browser.new_context(base_url=console.url)
    login = {"name": "engineer", "password": PASSWORD}
    await context.request.post("/api/session", data=login, headers={"X-Requested-With": "test"})
    return context


@pytest_asyncio.fixture(loop_scope="module")
async def page(console, engineer):
    """An engineer's tab. No script error, breach of policy or foreign URL may occur in it."""
    page = await engineer.new_page()
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(console.url) or faults.append(sent.url))
    yield page
    await page.close()
    assert faults == []


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def row(page, text):
    return page.get_by_role("row").filter(has_text=text)


async def saved(page, control):
    async with page.expect_download() as download:
        await control.click()
    return (await (await download.value).path()).read_bytes()


async def saved_table(page):
    data = await saved(page, page.get_by_role("link", name="Save as CSV"))
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


async def start_write(page, value, device="bench"):
    await page.goto(f"/#/device?name={device}")
    await button(page, "Set SA").click()
    await page.get_by_label("New value").fill(value)
    await page.keyboard.press("Enter")


async def test_the_plant_shows_each_kind_of_device_by_its_key_values(page):
    await page.goto("/")
    for name, shown in {
        "imm1": r"Production.*JOB-1001.*Cycle time[\d.]+ s",
        "tcu1": r"Actual[\d.]+ °C",
        "hotrunner1": r"8 zones",
        "amp1": r"Peak 01[\d.]+ bar",
    }.items():
        await expect(page.locator(".card", has_text=name)).to_contain_text(re.compile(shown))
    await page.get_by_label("Filter devices").fill("dryer")
    await expect(page.locator(".card")).to_have_count(1)


async def test_a_setpoint_reaches_the_device_and_the_audit(page):
    await start_write(page, "85.5", "tcu1")
    await button(page, "Write").click()
    await expect(page.get_by_role("status")).to_contain_text("It now reads 85.5 °C")
    await button(page, "Close").click()
    await page.get_by_role("main").get_by_role("link", name="Audit").click()
    await expect(row(page, "tcu1.Parameters.SA")).to_contain_text("→ 85.5")
    (entry,) = await saved_table(page)
    assert (entry["user"], entry["new"], entry["result"]) == ("engineer", "85.5", "Good")


async def test_a_data_set_is_saved_from_one_machine_and_loaded_back(console, page):
    await eventually(lambda: console.plant.devices["imm2"].online)
    await page.goto("/#/datasets?device=imm2")
    await button(page, "Save from device").click()
    await page.get_by_label("Name").fill("CAP")
    await page.keyboard.press("Enter")
    await button(row(page, "uploaded by engineer"), "Load into device").click()
    await button(page.get_by_role("dialog"), "Load into device").click()

    async def downloads():
        entries = await console.state.audit.entries(device="imm2")
        return [entry.result for entry in entries if entry.action == "download"]

    assert await eventually(downloads) == ["Good"]
    await expect(page.get_by_role("status")).to_contain_text("Done")


async def test_a_trend_has_a_read_out_and_zooms(console, page):
    await eventually(lambda: console.plant.point("tcu1.Parameters.PV"))
    await page.goto("/#/trends?points=bench.Parameters.SA")
    await page.get_by_label("Device").select_option("tcu1")
    await page.get_by_label("Add a value").select_option("tcu1.Parameters.PV")
    await expect(page.locator(".line-good")).to_have_count(2)
    box = await page.locator(".chart").bounding_box()
    right, middle = box["x"] + box["width"] - 2, box["y"] + box["height"] / 2
    await page.mouse.move(right, middle)
    await expect(page.locator(".readout")).to_contain_text(re.compile(r"PV[\d.]+ °C"))
    await page.mouse.down()
    await page.mouse.move(right - 200, middle)
    await page.mouse.up()
    await expect(page).to_have_url(re.compile(r"span=\d\d&end=\d+"))
    await expect(button(page, "Live")).to_have_attribute("aria-pressed", "false")


async def test_the_last_shot_is_drawn_and_saved_whole(page):
    await page.goto("/#/curves?device=amp1")
    await expect(page.locator(".series:not(.faint) .line-good").first).to_be_visible()
    await expect(page.locator(".chart text.unit").first).to_have_text("bar")
    rows = [row for row in await saved_table(page) if row["channel"] == "01" and row["value"]]
    assert len(rows) > 20
    assert max(float(row["value"]) for row in rows) > 100


async def test_the_wire_shows_frames_pauses_and_saves_a_capture(page):
    await page.goto("/#/wire?link=bus1")
    await page.get_by_label("Filter frames").fill("read PV of address 10")
    await expect(row(page, "TX").first).to_contain_text("04 02 31 30 30 30 30 30 50 56 05 03 01")
    await button(page, "Pause").click()
    first = await saved(page, button(page, "Save capture"))
    async with page.expect_response("**/api/wire?*"):
        pass
    assert await saved(page, button(page, "Save capture")) == first
    assert first.startswith(b"# opcua-bridge capture, format 1\n")
    assert b"\tTX\t04 02 31 30 30 30 30 30 50 56 05 03 01\tread PV of address 10\n" in first


async def test_a_large_plant_starts_as_a_list_that_finds_its_trouble(console, page):
    names = [f"press{number}" for number in range(200)]
    for name in names:
        console.plant.add_device(name, "hall", "euromap15").go_online()
    console.plant.devices["press117"].go_offline("no route")
    try:
        await page.goto("/")
        await expect(row(page, re.compile(r"press\d"))).to_have_count(200)
        await button(page, "Needs attention").click()
        await expect(row(page, re.compile(r"press\d"))).to_have_text(
            re.compile("117Offline.*no route")
        )
    finally:
        for name in names:
            console.plant.remove_device(name)


async def test_a_closed_bridge_shows_only_its_login_and_how_to_add_a_user(browser, tmp_path):
    async with running_console(tmp_path) as closed:
        page = await browser.new_page()
        await page.goto(f"{closed.url}/#/audit")
        await expect(page.get_by_role("main")).to_contain_text("opcua-bridge user add")
        assert await page.locator("nav a").count() == 0
        await page.close()


async def test_an_anonymous_engineer_is_led_from_the_login_to_add_the_first_user(browser, tmp_path):
    async with running_console(tmp_path, "engineer") as open_console:
        page = await browser.new_page()
        await page.goto(f"{open_console.url}/#/login")
        await expect(page.get_by_role("main")).to_contain_text("There is no user yet")
        await page.get_by_role("main").get_by_role("link", name="Set-up").click()
        await button(page, "Add user").click()
        for label, value in (("Name", "first"), ("Password", PASSWORD), ("Again", PASSWORD)):
            await page.get_by_label(label, exact=True).fill(value)
        await button(page.get_by_role("dialog"), "Add user").click()
        await expect(row(page, "first")).to_be_visible()
        await page.get_by_role("link", name="Sign in").click()
        await expect(page.get_by_role("main")).to_contain_text("Use your account")
        await page.close()


async def test_an_observer_cannot_write_until_signing_in(console, browser):
    page = await browser.new_page(base_url=console.url)
    await page.goto("/#/device?name=bench")
    await expect(button(page, "Set SA")).to_be_disabled()
    await page.get_by_role("link", name="Sign in").click()
    await page.get_by_label("User").fill("nobody")
    await page.get_by_label("Password").fill(PASSWORD)
    await button(page, "Sign in").click()
    await expect(page.locator("form").get_by_role("alert")).to_contain_text("wrong name or")
    await page.get_by_label("User").fill("engineer")
    await button(page, "Sign in").click()
    await page.locator(".card", has_text="bench").click()
    await expect(button(page, "Set SA")).to_be_enabled()
    await button(page, "Sign out").click()
    await expect(button(page, "Set SA")).to_be_disabled()
    await page.close()


async def test_a_write_waits_for_its_confirmation_and_shows_a_refusal(console, page):
    console.bench.sent.clear()
    await start_write(page, "350")
    await expect(page.get_by_role("dialog")).to_contain_text("→ 350 °C")
    assert console.bench.sent == []
    await button(page, "Write").click()
    await expect(page.get_by_role("status")).to_have_text(re.compile("BadRequestNotAllowed.*NAK"))
    assert console.bench.sent == [350]


async def test_closing_the_tab_withdraws_a_waiting_command(console, page):
    bench = console.bench
    bench.sent, bench.waiting = [], []
    bench.free.clear()
    await start_write(page, "230")
    await button(page, "Write").click()
    (request,) = await eventually(lambda: bench.waiting)
    await page.close()
    await eventually(lambda: not request.remaining(), timeout=7)
    bench.free.set()
    await eventually(lambda: not console.plant.running)
    assert bench.sent == []


async def test_a_value_that_is_not_good_or_not_live_does_not_look_it(console, page):
    spec = PointSpec(DataType.Double, unit="bar")
    point = console.bench.device.add_point("Parameters.PX", spec)
    point.set(4.5)
    await page.goto("/#/device?name=bench")
    await expect(row(page, "PX")).to_contain_text("4.5 barGood")
    point.expire()
    await expect(row(page, "PX")).to_contain_text("4.5? barLast known")
    point.fail(Quality.BadSensorFailure)
    await expect(row(page, "PX")).to_contain_text("Sensor failure")
    await expect(row(page, "PX")).not_to_contain_text("4.5")
    await page.route("**/api/**", lambda route: route.abort())
    await expect(page.get_by_role("alert")).to_have_text("Not live: the bridge does not answer.")
    await page.unroute("**/api/**")
    await expect(page.get_by_role("alert")).to_be_hidden()


async def test_an_alarm_is_acknowledged_with_a_comment(console, page):
    console.bench.device.raise_alarm("Hot", "too hot")
    await page.goto("/#/alarms")
    await button(row(page, "too hot"), "Acknowledge").click()
    await page.get_by_label("Comment").fill("fan cleaned")
    await page.keyboard.press("Enter")
    await expect(row(page, "too hot")).to_contain_text("Acknowledged")
    await page.get_by_role("link", name="Past alarms").click()
    await expect(row(page, "fan cleaned")).to_contain_text("engineer")


async def test_an_offline_devices_alarm_is_only_what_it_last_said(console, page):
    device = Bench(console, "lost").device
    device.raise_alarm("Dry", "runs dry")
    device.go_offline("no answer")
    await page.goto("/#/alarms")
    await expect(row(page, "runs dry").locator(".badge").first).to_have_text("Active?")
    await expect(row(page, "lost is offline").locator(".badge").first).to_have_text("Active")


async def test_the_table_of_channels_names_the_bits_that_are_set(page):
    await page.goto("/#/device?name=hotrunner1")
    await expect(page.locator("tr.choice").last).to_contain_text("Running")


async def test_a_devices_text_stays_text_on_every_page(console, page):
    bench = console.bench
    bench.device.raise_alarm("Markup", MARKUP)
    bench.device.emit(EventKind.ServiceRequest, "asks", Subject=MARKUP)
    bench.link.describe = lambda sent, data: MARKUP
    bench.link.tap(True, b"?")
    await console.state.data_sets.put("bench", MARKUP, b"1", "test")
    places = ["plant?", "device?name=", "alarms?", "events?device=", "datasets?device="]
    for place in [*(f"{place}bench" for place in places), "wire?link=bench-line"]:
        await page.goto(f"/#/{place}")
        await expect(page.get_by_role("main")).to_contain_text(MARKUP)
        assert await page.locator("main img").count() == 0


async def test_a_rejected_certificate_is_trusted_with_a_click(console, page):
    store = console.config.certificates
    shutil.copy(console.gate.identity.certificate_path, store / "rejected" / "client.pem")
    await page.goto("/#/certificates")
    await button(page, "Trust").click()
    await button(page.get_by_role("dialog"), "Trust").click()
    await expect(page.locator("section", has_text="Trusted clients")).to_contain_text("CN=")
    assert len(list((store / "trusted").iterdir())) == 1


async def test_a_file_becomes_a_data_set_whose_versions_can_be_restored(console, page):
    await page.goto("/#/datasets?device=bench")
    for data in (b"first", b"second"):
        await button(page, "Add a file").click()
        file = {"name": "cap.bin", "mimeType": "application/octet-stream", "buffer": data}
        await page.get_by_label("File", exact=True).set_input_files(file)
        await button(page.get_by_role("dialog"), "Add a file").click()
        await expect(row(page, "cap")).to_contain_text(f"{len(data)} B")
    await button(row(page, "cap"), "More").click()
    await button(page, "Restore").click()
    await button(page.get_by_role("dialog"), "Restore").click()
    await expect(row(page, "cap")).to_contain_text("restored by engineer")
    assert await saved(page, row(page, "cap").get_by_role("link")) == b"first"
