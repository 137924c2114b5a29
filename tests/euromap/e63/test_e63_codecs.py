"""The codecs, on literal text and with property tests."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap import BadFrame, Busy, NotFound, NumberOutOfRange, Refused, TextNotEncodable
from euromap.e63 import (
    Token,
    as_number,
    as_text,
    jobs,
    parse_alarms,
    parse_changes,
    parse_ids,
    parse_info,
    parse_report,
    syntax,
)
from euromap.e63.directory import Folder
from euromap.e63.errors import machine_error
from euromap.e63.responses import parse_job_response, parse_session_response
from euromap.e63.tail import Tail, report_record
from tests.fuzz.targets import e63_files, e63_tail

TEXT = st.text(st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from('";,/[] '))


def test_a_report_job_is_written_strictly():
    command = jobs.report("R1", "R1.DAT", ["DATE", "ActTmpBrlZn[1,3]"], "APPEND", 3725)
    assert jobs.job("J1", "\\\\PC\\e63\\J1.LOG") + command == (
        'JOB J1 RESPONSE "\\\\PC\\e63\\J1.LOG";\r\nREPORT R1 APPEND "R1.DAT"\r\n'
        "START IMMEDIATE\r\nSTOP NEVER\r\nCYCLIC TIME 01:02:05\r\n"
        "PARAMETERS\r\nDATE,\r\nActTmpBrlZn[1,3];\r\n"
    )
    assert jobs.execute("63000001", "J1.JOB") == '63000001 EXECUTE "J1.JOB";\r\n'


@pytest.mark.parametrize("name", ["", "1A", "A B", "A;B", 'A"', "A,B", "A//B", "A[*]", "A[1", "Ä"])
def test_what_is_no_token_never_enters_a_job(name):
    with pytest.raises(TextNotEncodable):
        jobs.set_(name, "1")


@given(TEXT | st.text())
def test_no_text_adds_a_command(text):
    try:
        command = jobs.set_("SetDescJob", Token("SetDescJob", "A").constant(text))
    except TextNotEncodable:
        assert len(text) > 255 or not text.isprintable()
    else:
        ((word, token, constant),) = jobs.parse_commands(command)
        assert (word, token, as_text(constant)) == ("SET", "SetDescJob", text.rstrip(" "))
        assert len(command.splitlines()) == 1


@given(st.floats(-1e18, 1e18), st.none() | st.integers(0, 20))
def test_a_number_has_at_most_16_digits_and_is_rounded_no_more_than_it_must(value, decimals):
    try:
        text = syntax.format_number(value, None, decimals)
    except NumberOutOfRange:
        assert abs(value) >= 1e16 - 1
    else:
        assert sum(map(str.isdigit, text)) <= 16
        assert as_number(text) == pytest.approx(
            value, rel=1e-12, abs=0.51 / 10 ** min(14 if decimals is None else decimals, 14)
        )


@given(st.lists(st.tuples(TEXT.map(str.strip), st.integers()), max_size=6), st.data())
def test_a_report_gives_the_same_records_however_it_arrives(tmp_path_factory, records, data):
    end = data.draw(st.sampled_from(["\r\n", "\r", "\n"]))
    comma = data.draw(st.sampled_from([",", f",{end}  ", f"{end} ,"]))
    lines = [("DATE", "@T[1,2]", "@N", "COUNT")]
    for count, (text, number) in enumerate(records, 1):
        lines.append(("20260101", syntax.quote(text[:255]), str(number), str(count)))
    content = "".join(comma.join(line) + end for line in lines).encode()
    expected = [dict(zip(lines[0], line, strict=True)) for line in lines[1:]]
    assert parse_report(content, encoding="utf-8") == expected
    directory, tail, found = tmp_path_factory.mktemp("share"), Tail("R", report_record), []
    tail.resume(tail.position, lines[0])
    for size in (*sorted(data.draw(st.sets(st.integers(0, len(content)), max_size=8))), None):
        (directory / "r.dat").write_bytes(content[:size])
        if batch := tail.read(Folder(directory), "utf-8"):
            tail.accept(batch)
            assert not batch.faults
            found += [row for row, _ in batch.records]
    assert found == expected


@pytest.mark.parametrize("target", [e63_files, e63_tail])
@given(st.data())
def test_damaged_files_raise_only_the_declared_errors(target, data):
    content = bytearray(data.draw(st.sampled_from(target.SEEDS)))
    for _ in range(data.draw(st.integers(1, 5))):
        at = data.draw(st.integers(0, len(content)))
        piece = st.binary(max_size=3) | st.sampled_from([b'"', b",", b";", b"\r\n ", b"[", b"//"])
        content[at : at + data.draw(st.integers(0, 9))] = data.draw(piece)
    target.run(bytes(content))


def test_a_half_written_answer_is_no_answer():
    text = 'COMMAND 2 ERROR 06 00000021 "Too; ""high""" 20260101 10:00:00'
    assert not any(parse_job_response(text[:size]) for size in range(len(text)))
    error = parse_job_response(text)[2]
    assert (error.code, error.text) == ((6, 21), 'Too; "high"')
    assert not parse_session_response("63000001 PROCESSED")


def test_an_error_that_follows_processed_counts():
    results = parse_job_response('COMMAND 2 PROCESSED "x";\nCOMMAND 2 ERROR 06 00000037 "y";')
    assert results[2].code == (6, 37)


@pytest.mark.parametrize("text", ['ERROR 05 00000002 "x";', '???????? ERROR 05 00000002 "x";'])
def test_a_sessions_error_may_lack_its_id(text):
    ((to, error),) = parse_session_response(text)
    assert (to, error.code) == ("", (5, 2))


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        ((5, 5), Busy, "busy"),
        ((6, 20), Refused, "does not allow"),
        ((6, 21), NumberOutOfRange, "out of range"),
        ((6, 22), NotFound, "does not know"),
        ((6, 10_001), Refused, "manufacturer's own"),
        ((3, 1), Refused, "network layer"),
    ],
)
def test_an_error_has_a_kind_and_words(code, kind, words):
    error = machine_error(*code)
    assert isinstance(error, kind) and words in str(error)


def test_getinfo_may_have_gaps_and_events_without_a_type():
    info = parse_info(
        'MachVendor,\t"A; B";\rInjUnitNbr, ;MaterialNbr,"2";MaxEvents,\n ALARMS 0\n CHANGES 2;'
        'ActiveEvents, "a" "a.job" "a.dat" "b" CHANGES "b.job" "b.dat";'
    )
    assert info.text("MachVendor") == "A; B"
    assert [info.number(key) for key in ("InjUnitNbr", "MaterialNbr", "MaxJobs")] == [None, 2, None]
    assert [info.max_events(key) for key in ("ALARMS", "CHANGES", "CURRENT_ALARMS")] == [0, 2, None]
    assert info.active("ActiveEvents") == {"a": "", "b": "CHANGES"}


def test_a_damaged_entry_of_getid_costs_only_itself():
    tokens = parse_ids('@A\\b.c[1,2],N,3,1,1,"-","x, y";\nBroken,X\n@B,B,1,0,0,,\n@C,A,9,0,1,"",""')
    assert list(tokens) == ["@A\\b.c[1,2]", "@B", "@C"]
    assert tokens["@A\\b.c[1,2]"] == Token("@A\\b.c[1,2]", "N", 3, 1, True, "-", "x, y")


def test_a_record_that_does_not_fit_its_header_is_refused():
    with pytest.raises(BadFrame, match="1 values, but its report has 2"):
        parse_report(b"@A,@B\r\n1\r\n")


def test_events():
    (listed,) = parse_alarms(b'1,20260102,03:04:05,77,00000012,"T\x81r offen"\n\n')
    assert (listed.active, listed.number, listed.text) == (True, "00000012", "Tür offen")
    assert listed.time == datetime.fromisoformat("2026-01-02 03:04:05")
    value, other = parse_changes(
        b'1,20260102,03:04:05,77,SetTmpBrlZn[1,3],210.0,215.0,Smith,50,"Trial"\r\n'
        b'2,20260102,03:04:06,77,"DOWNLOAD FROM HOST"\r\n'
    )
    assert (value.token, value.old, value.new) == ("SetTmpBrlZn[1,3]", "210.0", "215.0")
    assert (value.user, value.text, other.text) == ("Smith", "Trial", "DOWNLOAD FROM HOST")


@pytest.mark.parametrize("text", [b'"Oil temp', b'"Oil, water', b'"a ""b"" c', b'"'])
def test_a_line_that_ends_within_a_text_is_not_a_record(text):
    with pytest.raises(BadFrame, match="ends within a text"):
        parse_alarms(b"1,20001010,10:00:00,5,1,12," + text)


@pytest.mark.parametrize("text", ['3" pipe, red', 'pipe 3"'])
def test_a_quote_that_the_machine_did_not_double_stays_in_its_text(text):
    line = f'"{text}",1.5,"x"\r\n'.encode()
    (row,) = parse_report(line, ["SetDescPrt", "ActTimCyc", "SetDescOp"])
    assert list(map(as_text, row.values())) == [text, "1.5", "x"]
