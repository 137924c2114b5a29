"""What the pages are told, and what their commands do."""

import asyncio
import csv
import io
import itertools
import math
import time

import aiohttp
import pytest
import pytest_asyncio
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from opcua_bridge.model import AuditEntry, DataType, EventKind, PointSpec, Quality, link
from opcua_bridge.store.datasets import SIZE_LIMIT
from opcua_bridge.web.api import audit, datasets, recorded
from opcua_bridge.web.api.commands import parse
from opcua_bridge.web.api.curves import thin
from opcua_bridge.web.http.spreadsheet import defuse
from tests.support.plant import eventually
from tests.web.support import Bench, fetch, running_console

in_module_loop = pytest.mark.asyncio(loop_scope="module")
_numbers = itertools.count()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def console(tmp_path_factory):
    async with running_console(tmp_path_factory.mktemp("api"), anonymous="engineer") as console:
        yield console


@pytest_asyncio.fixture(loop_scope="module")
async def client(console):
    async with console.client() as client:
        yield client


@pytest_asyncio.fixture(loop_scope="module")
async def bench(console):
    bench = Bench(console, f"tcu{next(_numbers)}")
    bench.name = bench.device.name
    yield bench
    console.plant.remove_device(bench.name)
    del console.plant.links[bench.link.name]


async def write(client, bench, value):
    return (await fetch(client, "/api/write", {"point": bench.setpoint.id, "value": value}))[1]


async def table(client, path):
    async with client.get(path) as response:
        return list(csv.DictReader(io.StringIO((await response.read()).decode("utf-8-sig"))))


@in_module_loop
async def test_a_write_returns_what_the_device_reads_back_and_is_audited(console, client, bench):
    outcome = await write(client, bench, "220.04")
    assert (outcome["quality"], outcome["reading"][:2]) == ("Good", [220.0, "Good"])
    (entry,) = await console.state.audit.entries(device=bench.name)
    assert (entry.origin, entry.old, entry.new) == ("web 127.0.0.1", "200.0", "220.04")


@in_module_loop
@pytest.mark.parametrize(
    ("value", "quality", "sent"),
    [
        ("301", "BadRequestNotAllowed", [301]),
        ("220 C", "BadTypeMismatch", []),
        ("nan", "BadOutOfRange", []),
        (["1"], "BadTypeMismatch", []),
    ],
)
async def test_a_refused_write_says_why(client, bench, value, quality, sent):
    assert (await write(client, bench, value))["quality"] == quality
    assert bench.sent == sent


@in_module_loop
async def test_a_read_only_device_is_shown_locked_and_refuses(client, bench):
    bench.device.writable = False
    _, view = await fetch(client, f"/api/device?name={bench.name}")
    (setpoint,) = [point for point in view["points"] if point["write"]]
    assert "writable: true" in setpoint["write"]["locked"]
    assert (await write(client, bench, "210"))["quality"] == "BadNotWritable"
    assert bench.sent == []


@in_module_loop
async def test_a_command_is_not_sent_after_its_browser_has_gone(console, client, bench):
    bench.free.clear()
    browser = asyncio.create_task(write(client, bench, "230"))
    (request,) = await eventually(lambda: bench.waiting)
    browser.cancel()
    await eventually(lambda: not request.remaining(), timeout=5)
    bench.free.set()
    await eventually(lambda: not console.plant.running)
    assert bench.sent == []


@in_module_loop
async def test_a_call_keeps_all_64_bits_and_names_status_codes(client, bench):
    largest = str(2**64 - 1)
    _, load = await fetch(
        client, "/api/call", {"command": f"{bench.name}.Load", "inputs": [largest]}
    )
    _, check = await fetch(client, "/api/call", {"command": f"{bench.name}.Check"})
    assert (bench.sent, load["outputs"]) == ([2**64 - 1], [largest])
    assert (check["outputs"], check["failedItems"]) == ([["Good", "BadNotFound"]], 1)


@in_module_loop
@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/write", {"point": "no.such", "value": "1"}, 404, "no value 'no.such'"),
        ("/api/write", {"point": "x"}, 400, "value: this key is required"),
        ("/api/write", {"point": "\ud800", "value": "1"}, 400, "this is not JSON"),
        ("/api/call", {"command": "no.such"}, 404, "no method"),
        ("/api/device?name=absent", None, 404, "no device 'absent'"),
        ("/api/wire?link=absent", None, 404, "no link"),
        ("/api/trend?points=a&span=nan", None, 400, "span"),
        ("/api/trend?points=a,b,c,d,e,f,g,h,i&span=60", None, 400, "at most 8"),
        ("/api/audit?before=99999999999999999999", None, 400, "before"),
        ("/api/events?before=1", None, 400, "before"),
        ("/api/events?kind=Party", None, 400, "no kind"),
    ],
)
async def test_a_bad_request_is_told_its_cause(client, path, body, status, cause):
    got, answer = await fetch(client, path, body)
    assert got == status
    assert cause in answer["error"]


@in_module_loop
async def test_the_layout_is_sent_again_only_when_it_changes(client, bench):
    _, first = await fetch(client, f"/api/device?name={bench.name}")
    again = f"/api/device?name={bench.name}&layout={first['layout']}"
    assert "points" not in (await fetch(client, again))[1]
    bench.device.add_point("Parameters.PV", PointSpec(DataType.Double)).set(float("nan"))
    _, changed = await fetch(client, again)
    assert len(changed["points"]) == len(first["points"]) + 1
    assert changed["readings"]["Parameters.PV"][0] is None


@in_module_loop
async def test_an_alarm_that_came_again_is_not_acknowledged_unseen(client, bench):
    async def seen():
        (alarm,) = (await fetch(client, "/api/alarms"))[1]["alarms"]
        return {key: alarm[key] for key in ("device", "key", "event")}

    bench.device.raise_alarm("Hot", "too hot")
    old = await seen()
    bench.device.clear_alarm("Hot")
    bench.device.raise_alarm("Hot", "too hot")
    assert (await fetch(client, "/api/acknowledge", old))[0] == 409
    assert (await fetch(client, "/api/acknowledge", await seen()))[1]["quality"] == "Good"
    assert bench.device.alarms["Hot"].acknowledged


@in_module_loop
async def test_a_trend_has_a_gap_where_the_value_was_bad(console, client, bench, monkeypatch):
    now = time.time() - 20
    point = bench.device.add_point("Parameters.PV", PointSpec(DataType.Double, unit="°C"))
    point.set(-1.5, now + 1)
    point.fail(Quality.BadSensorFailure, now + 2)
    point.set(3.0, now + 3)
    await console.history.flush()
    query = f"?points={point.id}&span=10&end={now + 10.5}"
    (series,) = (await fetch(client, f"/api/trend{query}"))[1]["series"]
    drawn = [(value, status) for at, value, _, _, status in series["rows"] if at > now + 0.6]
    assert drawn[:3] == [(-1.5, "Good"), (None, "BadSensorFailure"), (3.0, "Good")]
    (coarse,) = (await fetch(client, f"/api/trend?points={point.id}&span=604800"))[1]["series"]
    assert [row[1:4] for row in coarse["rows"]][-2:] == [[None] * 3, [3.0, -1.5, 3.0]]
    monkeypatch.setattr(recorded, "_CSV_PAGE", 2)
    rows = await table(client, f"/api/trend.csv{query}")
    assert [(row["value"], row["unit"]) for row in rows] == [
        ("-1.5", "°C"),
        ("", "°C"),
        ("3.0", "°C"),
    ]


@in_module_loop
async def test_a_trend_does_not_run_on_while_history_has_stopped(
    console, client, bench, monkeypatch
):
    await console.history.flush()
    monkeypatch.setattr(console.history, "flush", lambda: asyncio.sleep(0))  # it would recover
    monkeypatch.setattr(console.history.state, "fault", "the disk is full")
    _, trend = await fetch(client, f"/api/trend?points={bench.setpoint.id}&span=60")
    last, gap = trend["series"][0]["rows"][-2:]
    assert (last[1], gap[:2]) == (200, [last[0], None])
    assert (await fetch(client, "/api/plant"))[1]["faults"] == {"history": "the disk is full"}


@in_module_loop
async def test_events_come_in_pages_newest_first(console, client, bench, monkeypatch):
    monkeypatch.setattr("opcua_bridge.web.api.events.PAGE", 2)
    for number in range(3):
        bench.device.emit(EventKind.ServiceRequest, f"request {number}")
    await console.history.flush()
    _, first = await fetch(client, f"/api/events?device={bench.name}")
    _, second = await fetch(client, f"/api/events?device={bench.name}&before={first['next']}")
    assert [row["message"][-1] for row in first["rows"] + second["rows"]] == ["2", "1", "0"]
    assert second["next"] is None


@in_module_loop
async def test_without_history_trends_and_events_say_so(console):
    async with console.another(history=None) as url, aiohttp.ClientSession(url) as client:
        assert "History is off" in (await fetch(client, "/api/trend?span=60"))[1]["error"]
        assert "History is off" in (await fetch(client, "/api/events"))[1]["note"]


@in_module_loop
async def test_the_audit_csv_is_whole_and_holds_no_formula(console, client, bench, monkeypatch):
    monkeypatch.setattr(audit, "_CSV_PAGE", 2)
    texts = ["=1+1", "-12.5", " @SUM(A1)", 'a,"b"\nc', "x;+1"]
    for text in texts:
        await console.state.audit.add(
            AuditEntry(0, "u", "", "", bench.name, "write", "t", old=text)
        )
    rows = await table(client, f"/api/audit.csv?device={bench.name}")
    assert [row["old"] for row in rows[::-1]] == ["'=1+1", "-12.5", "' @SUM(A1)", texts[3], "x;'+1"]


@in_module_loop
async def test_a_data_set_goes_in_and_out_unchanged_up_to_its_limit(client, bench):
    query = {"device": bench.name, "name": '../a"b'}
    largest = bytes(range(256)) * (SIZE_LIMIT // 256)
    for data, status in ((b"first", 200), (largest, 200), (largest + b"!", 413)):
        async with client.put("/api/data-sets/file", params=query, data=io.BytesIO(data)) as put:
            assert put.status == status
    for version, data in (({}, largest), ({"version": 1}, b"first")):
        async with client.get("/api/data-sets/file", params=query | version) as response:
            assert await response.read() == data
            assert "-.._a_b-v" in response.content_disposition.filename


@in_module_loop
async def test_only_so_many_files_are_taken_at_once(client, bench):
    go_on = asyncio.Event()

    async def slowly():
        yield b"first"
        await go_on.wait()

    async def put(data):
        query = {"device": bench.name, "name": "slow"}
        async with client.put("/api/data-sets/file", params=query, data=data) as response:
            return response.status

    puts = [asyncio.create_task(put(slowly())) for _ in range(datasets.UPLOAD_LIMIT + 1)]
    await eventually(lambda: any(each.done() for each in puts))
    go_on.set()
    assert sorted(await asyncio.gather(*puts)) == [200] * datasets.UPLOAD_LIMIT + [503]
    assert await put(b"next") == 200


@in_module_loop
async def test_the_wire_sends_what_is_new_and_survives_its_decoder(client, bench):
    bench.link.describe = lambda sent, data: data.decode()
    for sent, data in ((True, b"old"), (True, b"ask"), (False, b"\xff")):
        bench.link.tap(sent, data)
    _, answer = await fetch(client, f"/api/wire?link={bench.link.name}&since=2")
    asked, replied = answer["frames"]
    assert (asked["hex"], asked["decoded"]) == ("61 73 6b", "ask")
    assert replied["decoded"].startswith("not decoded")
    _, answer = await fetch(client, f"/api/wire?link={bench.link.name}&since=900")
    assert answer["restarted"]
    assert len(answer["frames"]) == 3


@in_module_loop
async def test_health_fails_for_a_stalled_link_and_not_for_a_dead_device(
    client, bench, monkeypatch
):
    bench.device.go_offline("switched off")
    detail = {"faults": {f"link {bench.link.name}": "no device answers"}}
    assert await fetch(client, "/healthz") == (200, {"status": "ok", "stalled": []} | detail)
    monkeypatch.setattr(link, "STALL_SECONDS", 0)
    stalled = {"status": "stalled", "stalled": [bench.link.name]}
    assert await fetch(client, "/healthz") == (503, stalled | detail)


@in_module_loop
async def test_metrics_are_labelled_by_link_and_device(client, bench):
    bench.device.count(requests=7, retries=2, timeouts=1, bad_frames=0)
    await write(client, bench, "301")
    bench.device.go_offline("switched off")
    async with client.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    samples = [sample for family in families for sample in family.samples]

    def value(name, **labels):
        (found,) = [s for s in samples if (s.name, s.labels) == (f"opcua_bridge_{name}", labels)]
        return found.value

    labels = {"link": bench.link.name, "device": bench.name}
    assert value("device_requests_total", **labels) == 7
    assert value("device_online", **labels) == 0
    assert value("device_alarms_active", **labels) == 1
    assert value("device_values", **labels, quality="uncertain") == 1
    assert value("device_commands_total", **labels, result="BadRequestNotAllowed") == 1
    assert value("link_stalled", link=bench.link.name) == 0
    assert value("history_ok") == 1


@given(st.text(alphabet="=+-@;\t\n\r\" 'a1"))
def test_no_cell_that_a_spreadsheet_could_split_off_starts_a_formula(text):
    for cell in defuse(text).translate({9: ";", 10: ";", 13: ";"}).split(";"):
        assert cell.lstrip(' "')[:1] not in ("=", "+", "-", "@") or float(text) < 0


@given(st.text(), st.sampled_from(DataType))
def test_any_typed_text_parses_or_stays_as_it_is(text, type_):
    parsed = parse(text, type_)
    assert parsed == text or not isinstance(parsed, str)


@given(st.lists(st.floats(allow_infinity=False)), st.integers(1, 5))
def test_a_thinned_curve_keeps_its_extremes_and_its_gaps(samples, stretches):
    indexes = thin(samples, stretches)
    kept = [samples[index] for index in indexes]
    assert indexes == sorted(set(indexes))
    assert len(kept) <= 3 * stretches
    assert any(map(math.isnan, kept)) == any(map(math.isnan, samples))
    for extreme in (min, max):
        assert extreme(filter(math.isfinite, kept), default=0) == extreme(
            filter(math.isfinite, samples), default=0
        )
