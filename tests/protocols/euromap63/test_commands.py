"""SET, UPLOAD and DOWNLOAD, and sharing a machine with another host."""

import asyncio
import io
import time
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from euromap.e63 import Master, datasets, jobs
from opcua_bridge.model import Quality
from tests.support.plant import eventually

STROKE = "SetStrPlst[1]"
FREE = [{"name": STROKE, "write_while_producing": True}]


async def test_a_write_is_a_set_in_the_tokens_format(rig):
    await rig.start(variables=[STROKE, "@SetLight"])
    for token, value in ((STROKE, 12.34), ("@SetLight", True), ("SetDescMld", 'A "b"; // c')):
        assert (await rig.write(token, value)).quality is Quality.Good
    assert [command[2] for command in rig.sent("SET")] == ["12.3", "1", '"A ""b""; // c"']
    assert rig.point(f"Variables.{STROKE}").value == 12.3
    await asyncio.sleep(1)
    assert not rig.files("B63[0-9]*") and not rig.files("SESS*")


@pytest.mark.parametrize(
    ("token", "value", "quality", "sent"),
    [
        ("SetTmpBrlZn[1,1]", 500, Quality.BadOutOfRange, 1),
        ("SetTmpBrlZn[1,1]", 10_000, Quality.BadOutOfRange, 0),
        ("SetTimCyc", 5, Quality.BadRequestNotAllowed, 1),
        ("ActTimCyc", 5, Quality.BadNotWritable, 0),
        ("SetDescJob", 'x";\r\nABORT ALL;', Quality.BadInvalidArgument, 0),
        ("SetDescJob", "x" * 41, Quality.BadInvalidArgument, 0),
        ("SetDescJob", "工作", Quality.BadInvalidArgument, 0),
    ],
)
async def test_a_write_that_is_refused(rig, token, value, quality, sent):
    await rig.start()
    rig.machine.tokens["SetTimCyc"] = rig.machine.tokens["ActTimCyc"]
    assert (await rig.write(token, value)).quality is quality
    assert len(rig.sent("SET")) == sent and not rig.machine.taken


@pytest.mark.parametrize("settings", [{}, {"poll": 60}, {"cyclic": False, "poll": 60}])
async def test_the_guard_asks_whether_the_machine_produces_now(rig, settings):
    await rig.start(variables=FREE, **settings)
    assert await rig.transfer("Upload") == ""
    rig.machine.mode = "A"
    outcome = await rig.write("SetTimCyc", 5)
    assert outcome.quality is Quality.BadInvalidState and "is producing" in outcome.message
    assert await rig.transfer("Download") == "the machine is producing"
    assert (await rig.call("LoadJob", "J", "P", "OTHER")).quality is Quality.BadInvalidState
    assert not rig.sent("SET") and not rig.sent("DOWNLOAD")
    assert (await rig.write(STROKE, 40)).quality is Quality.Good
    assert rig.point(f"Variables.{STROKE}").value == 40
    rig.machine.mode = "0"
    assert "will not say" in (await rig.write("SetTimCyc", 5)).message
    rig.machine.mode = "M"
    assert (await rig.write("SetTimCyc", 5)).quality is Quality.Good


async def test_a_read_only_machine_gets_no_set_and_no_download(rig):
    await rig.start(writable=False)
    assert await rig.transfer("Upload") == ""
    assert "read-only" in await rig.transfer("Download")
    assert (await rig.write("SetTimCyc", 5)).quality is Quality.BadNotWritable
    assert (await rig.call("LoadJob", "J", "P", "")).quality is Quality.BadNotExecutable
    assert not rig.sent("SET") and not rig.sent("DOWNLOAD")


async def test_job_target_and_clock(rig):
    await rig.start(time_zone="Europe/Berlin")
    for call in (
        ("LoadJob", "J-1", "P-2", "D-3"),
        ("LoadTarget", 5, 1000),
        ("SetClock", datetime(2000, 6, 27, 6, 30, tzinfo=UTC)),
    ):
        assert (await rig.call(*call)).quality is Quality.Good
    assert [" ".join(command[1:]) for command in rig.sent("SET")] == [
        'SetDescJob "J-1"',
        'SetDescPrt "P-2"',
        'SetRecMld "D-3"',
        "SetCntPrt 5000",
        "SetTimMach 08300020000627",
    ]
    assert rig.point("Job.TargetPartsPerLot").value == 5000


async def test_a_job_that_is_set_in_part_says_so(rig):
    await rig.start()
    rig.machine.tokens["SetDescPrt"] = rig.machine.tokens["ActStsMach"]
    outcome = await rig.call("LoadJob", "J-2", "P-3", "")
    assert outcome.quality is Quality.BadRequestNotAllowed
    assert outcome.message.endswith("but SetDescJob was set")


async def test_the_clock_is_kept_but_not_by_a_suspect_one(rig):
    rig.machine.clock_offset = timedelta(days=3)
    await rig.start(online=False, set_clock_every=3600)
    rig.core.plant.clock.latest = time.time() + 1e6
    await asyncio.sleep(10)
    assert rig.device.online and not rig.sent("SET")
    rig.core.plant.clock.accept()
    await eventually(lambda: abs(rig.machine.clock_offset) < timedelta(seconds=3))


@pytest.mark.parametrize("patience", [1, 10])
async def test_a_request_that_times_out_is_withdrawn(rig, patience):
    await rig.start(variables=FREE)
    rig.simulator.answers_sessions = False
    outcome = await rig.write(STROKE, 40, patience)
    assert outcome.quality is Quality.BadTimeout and "may have taken effect" in outcome.message
    await eventually(lambda: not rig.files("SESS*") and not rig.files("B63[0-9]*"), 0.5)
    rig.simulator.answers_sessions = True
    await asyncio.sleep(5)
    assert not rig.machine.taken


async def test_the_sessions_processed_alone_is_not_good(rig):
    await rig.start(variables=FREE)
    rig.simulator.answers_sessions = False
    writing = asyncio.create_task(rig.write(STROKE, 40))
    await eventually(lambda: rig.files("SESS*.REQ"))
    request = rig.share / "SESS0000.REQ"
    (rig.share / "SESS0000.RSP").write_bytes(request.read_bytes()[:8] + b" PROCESSED;")
    request.unlink()
    outcome = await writing
    assert outcome.quality is Quality.BadTimeout and "took the job" in outcome.message


async def test_a_request_of_a_killed_bridge_is_removed_and_reported(rig, caplog):
    rig.paused = True
    (rig.share / "B6300007.JOB").write_text('JOB B6300007 RESPONSE "B6300007.LOG";SET SetTimCyc 9;')
    (rig.share / "sess0002.req").write_text('63000008 EXECUTE "B6300007.JOB";')
    await rig.start(online=False)
    await eventually(lambda: "may have run: SET SetTimCyc 9" in caplog.text)
    rig.paused = False
    await rig.online()
    assert not rig.machine.taken


async def test_another_hosts_jobs_and_files_are_left_alone(rig):
    rig.machine.info["MaxReports"] = 2
    async with Master(rig.share, host_id=11) as other:
        report = jobs.report("THEIRS", "THEIRS.DAT", ["ActCntCyc"], "APPEND", 0)
        await other.sessions.exchange(other.sessions.job("THEIRS", [report], endless=True))
    (rig.share / "SESS0000.RSP").write_text("00000001 PROCESSED;")
    for _ in range(2):
        await rig.start()
        await rig.stop()
    assert "THEIRS" in rig.simulator.outputs and "SESS0000.RSP" in rig.files()
    assert all(command[2].startswith("B63") for command in rig.sent("ABORT"))


async def test_an_answer_that_no_host_collects_gives_up_the_only_session(rig):
    rig.machine.info["MaxSessions"] = 1
    (rig.share / "SESS0000.RSP").write_text("00000001 PROCESSED;")
    await rig.start()
    assert rig.good("Job.JobNumber")


async def test_the_keys_for_sessions_path_and_code_page(rig):
    rig.link |= {"sessions": "2-3", "machine_path": "\\\\PC\\e63\\", "encoding": "1252"}
    rig.machine.info["CharDef"] = "1252"
    await rig.start()
    assert (await rig.write("SetDescJob", "5 €")).quality is Quality.Good
    link = rig.core.plant.links["l"]
    shown = " ".join(link.describe(record.sent, record.data) for record in link.wire)
    assert "[SESS0002.REQ]" in shown and "SESS0000" not in shown
    assert 'EXECUTE "\\\\PC\\e63\\B63STAT.JOB";' in shown and 'SET SetDescJob "5 €";' in shown
    assert "ERROR 05 00000004 (the machine's interface has restarted" in shown


async def test_a_data_sets_name_stays_in_the_bridge(rig):
    await rig.start()
    assert await rig.transfer("Upload", '..\\../x"; ABORT ALL') == ""
    assert sorted(path.name for path in rig.directory.iterdir()) == [
        "bridge.yaml",
        "share",
        "state",
    ]
    assert not rig.sent("ABORT")


async def test_an_archive_cannot_lead_out_of_the_directory(rig):
    await rig.start()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = datasets.MARK
        archive.writestr("../../escaped", b"x")
    await rig.call("DataSets.Put", "set", packed.getvalue())
    assert "'../../escaped'" in await rig.transfer("Download")
    assert not rig.sent("DOWNLOAD")


async def test_an_upload_that_is_a_link_or_too_large_is_refused(rig, monkeypatch):
    await rig.start()
    secret = rig.directory / "bridge.yaml"
    monkeypatch.setattr(
        rig.simulator, "_upload", lambda name: (rig.share / name).symlink_to(secret)
    )
    assert "cannot use" in await rig.transfer("Upload")
    large = b"x" * (datasets.SIZE_LIMIT + 1)
    monkeypatch.setattr(rig.simulator, "_upload", lambda n: (rig.share / n).write_bytes(large))
    assert "more than 2097152 bytes" in await rig.transfer("Upload")
    assert secret.exists()


async def test_a_machine_that_has_just_taken_over_the_directory_gets_no_set(rig):
    await rig.start(variables=FREE, serial_number="630001", poll=60)
    assert (await rig.write(STROKE, 40)).quality is Quality.Good
    rig.machine.info["MachNbr"] = "630002"
    assert (await rig.write(STROKE, 41)).quality is Quality.BadNoCommunication
    await eventually(lambda: not rig.device.online)
    assert list(rig.machine.taken) == [(STROKE, 40)]
