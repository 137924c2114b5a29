"""The standard's examples and real machines' files. Neither may be copied into this project."""

import re
from functools import cache

import pytest

from euromap.e63 import (
    Token,
    as_number,
    as_text,
    jobs,
    parse_alarms,
    parse_ids,
    parse_info,
    parse_report,
    syntax,
)
from euromap.e63.description import parse_machine_list
from euromap.e63.errors import cause_of
from euromap.e63.profile import standard_profile
from euromap.e63.records import time_of
from euromap.e63.responses import parse_job_response, parse_session_response
from tests.support.tools import ROOT

SHARED = ROOT.parent / "shared"
SAMPLES = SHARED / "samples" / "euromap-63"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the documents in ../shared")


@cache
def standard():
    """Without page headings, indentation and typographic quotes."""
    text = (SHARED / "specs" / "euromap-63.txt").read_text(encoding="utf-8")
    lines = (" ".join(line.split()) for line in text.splitlines() if "V1.05a, Page" not in line)
    return re.sub("[“”]", '"', "".join(f"{line}\n" for line in lines if line))


def excerpt(clause, first, after):
    """From `first` up to `after`, below the clause's heading."""
    text = standard()
    start = text.index(first, text.rindex(f"\n{clause}"))
    found = text[start : text.index(after, start + 1)]
    # The printed page wraps lines within words, comments and texts.
    for wrapped in ("@ActMyPa\n", "(=1000\n", "start the report\n", "archives\n", "force too\n"):
        found = found.replace(wrapped, wrapped[:-1] + " " * (not wrapped.startswith("@")))
    return found


def outline(text):
    """The commands, each with the last part of its file names."""
    commands = jobs.parse_commands(re.sub(r'"[^"]*\\', '"', text))
    return [" ".join(command) for command in commands]


@pytest.mark.parametrize(
    ("clause", "first", "written"),
    [
        ("3.7.1.", "REQ_0002 CONNECT", jobs.connect("REQ_0002")),
        ("3.7.2.", "REQ_0003 EXECUTE", jobs.execute("REQ_0003", "ANY.JOB")),
        ("3.10.1.", "JOB read_mold", jobs.job("read_mold", "any.log")),
        ("3.10.4.", "ABORT REPORT REP", jobs.abort("REPORT", "REP_CYC")),
        ("3.10.6.", 'DOWNLOAD "', jobs.transfer("DOWNLOAD", "mach_01.stp")),
        ("3.10.7.", 'GETINFO "', jobs.get("GETINFO", "mach_00.inf")),
        ("3.10.8.", 'GETID "', jobs.get("GETID", "mach_00.id")),
        ("3.10.9.", "SET SetTimMach", jobs.set_("SetTimMach", "08300020000627")),
    ],
)
def test_a_command_is_written_as_in_its_example(clause, first, written):
    assert outline(excerpt(clause, first, "Response Data")) == outline(written)


@pytest.mark.parametrize(
    ("clause", "name", "written"),
    [
        (
            "3.14.3.",
            "machstat",
            jobs.job("machstat", "status.log")
            + jobs.report("status", "status.dat", ["ActStsMach"], "REWRITE", 10),
        ),
        (
            "3.14.4.",
            "alarm",
            jobs.job("alarm", "alarm.log")  # the example lacks the event's name
            + jobs.event("x", "CURRENT_ALARMS", "alarm.dat", "REWRITE").replace(" x ", " "),
        ),
        (
            "3.14.5.",
            "download",
            jobs.job("download", "download.log") + jobs.transfer("DOWNLOAD", "dataset_1"),
        ),
        (
            "3.14.7.",
            "set",
            jobs.job("set", "set.log")
            + jobs.set_("SetDescMold", syntax.quote("MOLD 1314"))
            + jobs.set_("SetTimMach", "10150019971201")
            + jobs.set_("SetCntCyc", syntax.format_number(1000))
            + jobs.set_("@SetMyPara_1", syntax.format_number(23.6))
            + jobs.set_("@SetMyPara_2", syntax.format_number(100000.6)),
        ),
        ("3.14.8.", "set", jobs.job("set", "getid.log") + jobs.get("GETID", "config.dat")),
    ],
)
def test_a_job_is_written_as_in_its_example(clause, name, written):
    assert outline(excerpt(clause, f"JOB {name} RESPONSE", " Layer Response")) == outline(written)


@pytest.mark.parametrize(
    ("clause", "first", "after", "ending"),
    [
        ("1.2.", "JOB test", "This method", "START TIME>= 10:05:00"),
        ("3.10.2.", "REPORT REP_CYC", "Response", "COUNT TIME DATE ActTimCyc ActCntCyc"),
        ("3.10.3.", "EVENT myEvent", "Response", "START IMMEDIATE STOP TIME>= 08:00:00"),
        ("3.10.5.", 'UPLOAD "', "Response", "ACTIVE START IMM_MOULDNUMBER = 12345678"),
        ("3.14.1.", "JOB pd", "Presentation", "ActCntCyc ActCntCycRej ActFrcClp @ActMyPara"),
        ("3.14.2.", "JOB alr", "Presentation", '"alr.dat" START IMMEDIATE STOP TIME>= 18:00:00'),
        ("3.14.6.", "JOB download", "Presentation", 'dataset_2 START SetDescPrt = "A1000140"'),
    ],
)
def test_a_job_with_clauses_that_are_never_written_is_read(clause, first, after, ending):
    assert outline(excerpt(clause, first, after))[-1].endswith(ending)


def test_the_session_responses():
    assert parse_session_response(excerpt("3.7.1.", "REQ_0002 PRO", "Desc")) == [("REQ_0002", None)]
    failed, taken = parse_session_response(
        excerpt("3.7.2.", "REQ_0003 ERROR", "Desc").replace("- or -", "")
    )
    assert (failed.to, failed.error.code, taken) == ("REQ_0003", (5, 1), ("REQ_0003", None))


def test_the_responses_of_each_command():
    pairs = re.findall(r"Example: (COMMAND (\d+) ERROR.*?;)\n- or -\n(.*?;)", standard(), re.DOTALL)
    assert len(pairs) == 9
    for failed, number, done in pairs:
        error = parse_job_response(failed)[int(number)]
        assert (error.code, error.text) == ((6, 1), "Any 255 char message…")
        assert parse_job_response(done) == {int(number): None}


@pytest.mark.parametrize(
    ("clause", "after", "codes"),
    [
        ("3.14.1.", "Application", [None, None]),
        ("3.14.2.", "Application", [None, None]),
        ("3.14.4.", "Event response", [None, None]),
        ("3.14.5.", "Application", [None, (6, 16)]),
        ("3.14.6.", "Application", [None, None]),
        ("3.14.7.", "Application", [None] * 5 + [(6, 21)]),
        ("3.14.8.", "Application", [None, None]),
    ],
)
def test_the_response_files(clause, after, codes):
    results = parse_job_response(excerpt(clause, "COMMAND 1", after))
    assert {n: error and error.code for n, error in results.items()} == dict(enumerate(codes, 1))


def test_each_error_code_has_words_of_its_own():
    for error_class, clause, count in ((5, "3.6.", 8), (6, "3.8.", 36)):
        table = excerpt(clause, "00000000", "Table ,")
        codes = [int(code) for code in re.findall(r"^(\d{8}) (?!Reserved|-)", table, re.MULTILINE)]
        causes = {cause_of(error_class, code) for code in codes}
        assert len(causes) == len(codes) == count and not any("reserved" in c for c in causes)


def test_the_reports():
    rows = parse_report(excerpt("3.14.1.", "DATE,TIME", "3.14.2").replace("....\n", "").encode())
    assert [row["COUNT"] for row in rows] == ["1", "2", "3", "4", "5", "999", "1000"]
    assert str(time_of(rows[0])) == "1997-12-08 10:15:50"
    assert [as_number(rows[0][token]) for token in ("ActFrcClp", "@ActMyPara")] == [800.4, 30.6]
    status = excerpt("3.14.3.", "ActStsMach\n", "3.14.4")
    assert parse_report(status.encode()) == [{"ActStsMach": "0A001"}]


def test_the_alarms_with_their_misprinted_dates():
    logged = parse_alarms(excerpt("3.14.2.", "1,1997", "....").encode())
    listed = parse_alarms(excerpt("3.14.4.", "1,1997", "3.14.5").encode())
    assert [(a.active, a.number, a.text, a.cycle, a.time) for a in logged + listed] == [
        (True, "0003", "Value out of range", 1002, None),
        (False, "0003", "Value out of range", 1002, None),
        (True, "0003", "Value out of range", 1103, None),
        (True, "0010", "Clamping force too high", 1103, None),
    ]


def test_getinfo():
    info = parse_info(excerpt("3.10.7.", "MachVendor, ", "3.10.8"))
    assert (info.text("MachVendor"), info.text("CharDef")) == ("XYZ Machinery", "850")
    assert [info.number(key) for key in ("MaxJobs", "MaxArchives", "InjUnitNbr")] == [99, 0, None]
    assert [info.max_events(key) for key in ("CHANGES", "CURRENT_ALARMS", "ALARMS")] == [2, 1, 0]
    assert list(info.active("ActiveJobs")) == ["report", "getinfo"]
    assert list(info.active("ActiveReports")) == ["status"]
    assert info.active("ActiveEvents") == {"mychanges": "CHANGES", "yourchanges": "CHANGES"}


def test_getid():
    tokens = parse_ids(standard()[standard().rindex("ActTimFill[1],N") :])
    assert len(tokens) == 14
    assert tokens["ActTimFill[2]"] == Token(
        "ActTimFill[2]", "N", 3, 1, False, "Seconds", "Actual Fill Time for injection unit 2"
    )
    assert (tokens["@SetMyTextPara_1"].digits, tokens["@SetMyBoolPara_2"].type) == (20, "B")
    assert (tokens["@20100"].unit, tokens["@20100"].writable) == ("bar", True)


def test_machine_ini():
    machines = parse_machine_list(excerpt("2.8.2.5.", "[MACHINES]\n1=", "2.8.3"))
    assert [keys["MAXSESSIONS"] for keys in machines.values()] == ["3", "2", "2", "8"]
    assert machines["MACHINE_2"]["SESSIONPATH"] == "\\\\SV2\\INTERFACE\\MACH2"


def test_the_profile_names_only_the_standards_tokens():
    profile, table = standard_profile(), excerpt("3.11.", "Token Req", "3.12.")
    named = [name for names in profile.roles.values() for name in names]
    for name in (*named, *profile.meanings, *profile.read, *profile.required, *profile.bare):
        assert re.search(rf"^{name.partition('[')[0]}\b", table, re.MULTILINE), name


def test_real_reports():
    first, second, (row,) = (
        parse_report((SAMPLES / f"{name}.dat").read_bytes())
        for name in ("engel-1", "engel-2", "unnamed-make")
    )
    assert (len(first), len(second), len(row)) == (15, 31, 26)
    assert tuple(first[0]) == jobs.report_columns((SAMPLES / "engel.job").read_text())
    assert [as_number(first[-1][key]) for key in ("COUNT", "ActCntCyc")] == [27544, 1848]
    assert as_text(second[0]["SetDescPrt"]) == "445794/695576"
    assert sum(as_text(each["ActStsMach"])[3] == "1" for each in second) == 8
    zones = [as_number(row[f"ActTmpBrlZn[1,{zone}]"]) for zone in range(1, 9)]
    assert zones == [527.1, 0, 518, 509.1, 491.1, 0, 0, 148.2]
    assert (as_text(row["ActStsMach"]), as_number(row["@ActEjeDevTrq"])) == ("0A000", -3.2)


def test_another_simulators_getinfo():
    info = parse_info((SAMPLES / "simulator-getinfo.dat").read_text())
    assert (info.text("MachVendor"), info.number("MaxSessions")) == ("Weidmueller", 3)
    assert (info.max_events("CURRENT_ALARMS"), info.active("ActiveJobs")) == (0, {})
