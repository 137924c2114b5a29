"""The Shots page in Chromium, against the demo itself."""

import re
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from opcua_bridge.access.users import Users
from opcua_bridge.cli import demo
from opcua_bridge.config.base import Endpoint
from opcua_bridge.model import Role
from opcua_bridge.protocols.base.mould import FIRST_LEAK
from opcua_bridge.store.shots import Selection
from tests.support.plant import eventually
from tests.support.tools import tool
from tests.web.support import CHANGE, FLAGS, PASSWORD
from tests.web.test_browser import button, saved_table

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bridge(tmp_path_factory):
    """The demo after its first leak. `leak` is that shot's record."""
    anywhere = Endpoint("127.0.0.1", 0)
    async with demo._demo(tmp_path_factory.mktemp("demo"), anywhere, anywhere) as bridge:
        for role in Role:
            Users(bridge.config.state).add(role.name, role, PASSWORD)

        async def leak():
            records = await bridge.cells.file.page(Selection("cell1"), 100)
            return next((record for record in records if record.cycle == FIRST_LEAK), None)

        bridge.leak = await eventually(leak, 90)
        yield bridge


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tab(bridge):
    """Opens the console for a role. No script error or breach of policy may occur in it."""

    @asynccontextmanager
    async def open_(role):
        context = await browser.new_context(base_url=bridge.web_url)
        login = {"name": role, "password": PASSWORD}
        assert (await context.request.post("/api/session", data=login, headers=CHANGE)).ok
        page, faults = await context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        await page.goto("/")
        yield page
        await context.close()
        assert faults == []

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=FLAGS)
        yield open_
        await browser.close()


@pytest.mark.parametrize("role", [role.name for role in Role])
async def test_the_fault_in_one_shot_is_found_and_explained_in_three_clicks(bridge, tab, role):
    async with tab(role) as page:
        await page.get_by_role("link", name="Shots", exact=True).click()
        flagged = page.get_by_role("row").filter(has_text="Outside band")
        await flagged.filter(has=button(page, f"Shot {bridge.leak.number}")).click()
        shot = page.get_by_label("The chosen shot")
        await expect(shot.get_by_role("heading")).to_have_text(f"Shot {bridge.leak.number}")
        await expect(shot.get_by_role("status")).to_contain_text(
            re.compile(r"Melt cushion \(imm1\) differs most: 1\.9 mm, where 4\.[78]\d* is usual")
        )
        await expect(shot.get_by_role("status")).to_contain_text(
            re.compile("[34] of 4 curves left")
        )
        await expect(shot.get_by_label("Chart of Reference, This shot")).to_be_visible()
        await shot.get_by_role("button", name="Melt cushion").click()
        await expect(page.get_by_label("Chart of imm1: Melt cushion over shots")).to_be_visible()

        await expect(button(shot, "Use as reference")).to_be_enabled(enabled=role == "engineer")
        if role != "engineer":
            call = {"command": "cell1.SetReference", "inputs": [str(bridge.leak.number), "10"]}
            answer = await page.request.post("/api/call", data=call, headers=CHANGE)
            assert (await answer.json())["quality"] == "BadUserAccessDenied"


async def test_the_machine_and_the_amplifier_of_the_demo_shoot_together(bridge):
    records = await bridge.cells.file.page(Selection("cell1", last=bridge.leak.number - 1), 100)
    peaks = [record.by_name["amp1.Channels.01.LastShot.Peak"] for record in records]
    # A leak gives at most 329 bar. On a busy computer, one good shot can read as low.
    assert sum(peak > 340 for peak in peaks) >= 3, peaks
    assert sum(peak < 340 for peak in peaks) <= 1, peaks
    assert bridge.leak.by_name["amp1.Channels.01.LastShot.Peak"] < 340
    # The simulator samples in real time, so a busy computer can distort the reference's curves.
    # The machine's values do not depend on that, and tests/shots has the exact bands.
    compared = [record for record in (*records, bridge.leak) if record.reference]
    flagged = [each for each in compared if any(name.startswith("imm1.") for name in each.outside)]
    assert len(compared) > 1 and flagged == [bridge.leak]


async def test_shots_are_filtered_by_job_and_time_and_saved(bridge, tab):
    async with tab("observer") as page:
        await page.goto("/#/shots")
        await page.get_by_label("Job").select_option("JOB-1001")
        rows = await saved_table(page)
        (leak,) = (row for row in rows if row["Cycle"] == str(FIRST_LEAK))
        assert "amp1.Channels.01" in leak["Outside"] and leak["Match"] == "Matched"
        assert float(leak["tcu1.Parameters.PV"]) == pytest.approx(80, abs=1)
        await page.get_by_label("To", exact=True).fill("2020-01-01T06:00")
        await expect(page.get_by_text("No shot matches.")).to_be_visible()
        assert await saved_table(page) == []
        for path, status in {
            f"shot.csv?cell=cell1&number={bridge.leak.number}": 200,
            "shot?cell=cell1&number=999999": 404,
            "shot?cell=cell1&number=-1": 400,
            "shots?cell=imm1": 404,
            "shots?cell=cell1&before=0&job=%00": 200,
            "shots?cell=cell1&start=nan": 400,
        }.items():
            assert (await page.request.get(f"/api/{path}")).status == status, path


async def test_an_engineer_sets_and_removes_the_reference(bridge, tab):
    number = bridge.leak.number - 1
    async with tab("engineer") as page:
        await page.goto(f"/#/shots?shot={number}")
        await button(page, "Use as reference").click()
        await page.get_by_label("Tolerance").fill("45")
        await button(page, "Set reference").click()
        await expect(page.get_by_text(f"shot {number}, ± 45 %, set by engineer")).to_be_visible()
        await button(page, "Remove reference").click()
        await button(page, "Remove").click()
        await expect(page.get_by_text("This part has no reference.")).to_be_visible()
    entries = await bridge.core.state.audit.entries(user="engineer", action="call")
    assert [entry.target for entry in entries] == ["cell1.ClearReference", "cell1.SetReference"]
