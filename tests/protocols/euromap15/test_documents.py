"""The exchanges of Part 1, Part 4 and Netstal's manual, on literal bytes."""

from datetime import UTC, datetime

import pytest

from euromap import BadFrame, NotFound, Refused, Unsupported
from euromap.e15 import (
    Cancelled,
    OutOfSequence,
    SimulatedMachine,
    Simulator,
    Unable,
    Variable,
    Variables,
    spc,
    transfer,
)
from euromap.e15 import telegrams as t
from euromap.link import Link, serve_tcp
from opcua_bridge.model import EventKind, Quality
from tests.protocols.euromap15.support import IDENTIFICATION, mirrored, padded, scripted, wire
from tests.support.plant import eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

JOB = "_______J4711 __________P7 ________DS-1"
READS = [  # Netstal 5.2.1 and 5.3
    ("01 031 _S031 _S032 _S033", "01 131 _S031 5 100.0 _S032 5 _80.0 _S033 5 _50.0"),
    ("01 031 _Z012 _Z013 _Z014 _Z015", "01 131 _Z012 3 210 _Z013 3 200 _Z014 3 __0 _Z015 3 216"),
    ("01 031 _T652 _T656 _T671", "01 131 _T652 6 111.11 _T656 6 222.22 _T671 6 333.33"),
    ("01 031 _T021 _S000 _T031", "01 131 _T021 6 __2.12 _S000 5 _10.0 _T031 6 __1.37"),
    ("01 031 _C301 _C302 _C303", "01 131 _C301 9 ________0 _C302 9 ____50000 _C303 2 _1"),
    ("01 731 _______V51.1 _______V51.2", "01 831 _______V51.1 1 0 _______V51.2 1 0"),
    ("01 731 _______T51.1 _______T51.2", "01 831 _______T51.1 4 2.25 _______T51.2 4 2.48"),
]
OVERFULL = (
    "01 731 ______P114.2 ______P115.1 ______P115.2",
    "01 831 ______P114.2 4 1000 ______P115.1 3 940",
)
RHINOCEROS = "01 732 ________C312 4 fish ________C314 : rhinoceros"


def change(number, remaining):
    fields = [("S031", 20), ("Öffnungsweg", 60), ("100.0", 40), (f"{number % 100}.0", 40)]
    texts = "".join(text.rjust(size, "_") for text, size in [*fields, ("mm", 10)])
    user = "4242".rjust(20, "_")
    return f"01 671 {number:010} {texts} 0 {user} 2009.03.17 14:05:59 0000001234 {remaining:05}"


async def test_netstal_4_1_identification():
    async with scripted(("01 001", IDENTIFICATION)) as machine:
        answer = await machine.ask(t.IDENTIFY)
    code = "2009018101       ELION-1750-530"
    assert answer.values == {"version": 13, "manufacturer": 11, "machine_code": code}


@pytest.mark.parametrize("pad", [str, padded], ids=["as printed", "padded"])
@pytest.mark.parametrize(("command", "answer"), READS)
async def test_netstal_5_variable_uploads(command, answer, pad):
    words = answer.split()[2:]
    texts = (text.replace("_", " ") for text in words[2::3])
    expected = {name.strip("_"): text for name, text in zip(words[::3], texts, strict=True)}
    async with scripted((padded(command), pad(answer))) as machine:
        found = await Variables(machine, indexed=True).read(expected)
    assert {name: variable.text for name, variable in found.items()} == expected


async def test_netstal_5_3_what_does_not_fit_is_asked_for_again():
    again = (padded("01 731 ______P115.2"), "01 831 ______P115.2 3 900")
    async with scripted((padded(OVERFULL[0]), OVERFULL[1]), again) as machine:
        found = await Variables(machine, indexed=True).read(["P114.2", "P115.1", "P115.2"])
    assert [variable.text for variable in found.values()] == ["1000", "940", "900"]


async def test_netstal_5_3_download():
    variables = [Variable("C312", "fish"), Variable("C314", "rhinoceros")]
    async with scripted((RHINOCEROS, "01 134 1 1 1")) as machine:
        answer = await machine.order(t.LOAD_INDEXED, variables=variables)
    assert answer["results"] == (1, 1)


async def test_part_4_invalid_and_missing_variables():
    exchange = (padded("01 031 ____A ____B"), padded("01 131 ____A 3 ### ____B % _"))
    async with scripted(exchange) as machine:
        found = await Variables(machine).read(["A", "B"])
    assert found == {"A": Variable("A", "###"), "B": Variable("B", None)}
    assert not found["A"].valid


async def test_part_4_the_longest_value_has_the_length_code_52_hex():
    async with scripted(("01 032 ____A \x52" + "x" * 34, "01 134 1 1____")) as machine:
        assert await Variables(machine).write([Variable("A", "x" * 34)]) == {"A": None}


@pytest.mark.parametrize(
    ("answer", "kinds"),
    [("1 102__", [type(None), Refused, NotFound]), ("0 111__", [Refused] * 3)],
)
async def test_part_4_3_2_download(answer, kinds):
    command = padded("01 032 ____A 1 1 ____B 1 2 ____C 1 3")
    async with scripted((command, f"01 134 {answer}")) as machine:
        results = await Variables(machine).write(list(map(Variable, "ABC", "123")))
    assert list(map(type, results.values())) == kinds


async def test_netstal_8_6_quality_data():
    blocks = [
        (f"01 561 {n:04}", padded(f"01 661 {n:04} C{300 + n}={n}\r\nT{1400 + n}=__1.50\r\n"))
        for n in range(17)
    ]
    async with scripted(("01 560 0001", "01 660 1"), *blocks, ("01 561 0017", "01 662 0017")) as m:
        values = await transfer.read_quality_data(m, 1)
    assert (len(values), values["C316"], values["T1416"]) == (34, "16", "1.50")


@pytest.mark.parametrize(
    ("layout", "values", "command", "answer", "decoded"),
    [
        (t.ASK_JOB, [], "003", f"103 {JOB}", ["J4711", "P7", "DS-1"]),
        (t.LOAD_TARGET, [2, 500], "004 000000000002 000000000500", "104 1", [1]),
        (t.ASK_TARGET, [], "005", "105 ___________2 000000000500", [2, 500]),
        (t.ASK_COUNTERS, [], "006", "106 000000000003 _________120 000007 001250 004",
            [3, 120, 7, 1250, 4]),
        (t.CONTROL, [1], "007 1", "107 0", [0]),
        (t.ASK_PRODUCTION, [], "008", "108 0 __", [0, None]),
        (t.ASK_PRODUCTION, [], "008", "108 0", [0, None]),
        (t.ASK_PRODUCTION, [], "008", "108 1 12", [1, 12]),
        (t.ASK_PRODUCTION, [], "008", "108 2 __", [2, None]),
        (t.ASK_PRODUCTION, [], "008", "108 3 00", [3, 0]),
        (t.ASK_PRODUCTION, [], "008", "108 4 __", [4, None]),
        (t.ASK_PRODUCTION, [], "008", "108 5 __", [5, None]),
        (t.ASK_MODE, [], "009", "109 4", [4]),
        (t.ASK_ALARMS, [], "010", "110 1204 __17" + "_" * 28, [("1204", "17")]),
        (t.ASK_OPERATOR, [], "011", "111 ________4242", ["4242"]),
        (t.SET_CLOCK, [59, 5, 14, 17, 2, 3, 9], "012 59 05 14 17 2 03 09", "112 1", [1]),
        (t.TAKE_VARIABLES, [0], "034 0", "134 0", [0, ()]),  # Part 4, 3.3
        (t.REGISTER_LOG, [1, 500], "570 1 00500", "670 1 1 00500", [1, 1, 500]),
        (t.SET_ENCODING, [2], "580 2", "680 1", [1]),
        (t.REGISTER_DATA_SETS, [], "581", "681 0", [0]),
        (t.SET_SIZES, [1, 200], "582 00001 00200", "682 01024 00200", [1024, 200]),
        (t.ACTIVATE, [b"\0\xff"], "583 \0ÿ", "683 1 00 --.--.----", [1, 0, "--.--.----"]),
    ],
)  # fmt: skip
async def test_netstal_layouts(layout, values, command, answer, decoded):
    given = {field.name: value for field, value in zip(layout.fields, values, strict=True)}
    async with scripted((f"01 {command}", f"01 {answer}")) as machine:
        assert list((await machine.ask(layout, **given)).values.values()) == decoded


async def test_netstal_6_4_control_of_sampling():
    async with scripted(("01 202 3 010", "01 302 1")) as machine:
        machine.allow_assumed = True
        await spc.control_sampling(machine, spc.Sampling.CONTINUE, delay=10)


@pytest.mark.parametrize(
    ("answer", "report", "error"),
    [
        ("195", None, Unable),  # 8.2
        ("199", None, Cancelled),  # 8.3.2
        ("111 ________4242", "096", BadFrame),  # 8.4.1
        ("196", None, OutOfSequence),  # 8.4.2
        ("198 009", None, Unsupported),  # 8.5.2
        ("109 *", "097 2", BadFrame),  # 8.6.1
        ("109 \x07", "097 1", BadFrame),  # 7.1: not printable
        ("109 44", "097 1", BadFrame),
        ("197 2", None, Refused),  # 8.6.2
    ],
)
async def test_part_1_error_flows(answer, report, error):
    reported = [(f"01 {report}", "01 124 1")] if report else []
    async with scripted(("01 009", f"01 {answer}"), *reported) as machine:
        with pytest.raises(error):
            await machine.ask(t.ASK_MODE)


async def test_part_1_8_6_1_a_wrong_parameter_is_reported_and_8_3_1_the_transfer_cancelled():
    async with scripted(
        ("01 560 0000", "01 660 1"),
        ("01 561 0000", "01 662 0005"),
        ("01 097 2", "01 124 1"),
        ("01 099", "01 124 1"),
    ) as machine:
        with pytest.raises(BadFrame, match="block 5 came"):
            await transfer.read_quality_data(machine, 0)


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        *[(padded(command), padded(answer)) for command, answer in (*READS, OVERFULL)],
        (RHINOCEROS, "01 134 1 11___"),
        ("01 000", "01 100 001"),  # Netstal 4.1
        ("01 008", "01 108 3 00"),  # Netstal 4.8
        ("01 030", "01 196"),  # Part 4, 3.5
        ("01 007 1", "01 107 0"),  # Netstal 7.1
        ("01 013" + "0" * 30, "01 113 0"),  # Netstal 7.2
        ("01 206", "01 306 0"),  # Netstal 6.7
        ("01 207 1", "01 306 0"),  # Netstal 6.8
        ("01 571 0000000000", "01 196"),  # Netstal 9.3
        ("01 444", "01 198 444"),
        ("01 007 *", "01 197 2"),  # Part 1, 8.6.2
        ("01 007 \x07", "01 197 1"),
    ],
)
async def test_the_simulator_answers_as_the_documents_do(command, answer):
    simulator = Simulator([SimulatedMachine()])
    async with await serve_tcp(simulator.handle) as host, Link(host.url) as link:
        link.send(len(wire(command)).to_bytes(2) + wire(command))
        assert (await link.receive(10))[2:] == wire(answer)


async def test_netstal_4_1_and_4_2_through_the_mirror(tmp_path):
    async with mirrored(tmp_path, {f"01 002 {JOB}": "01 102 1"}, writable=True) as imm:
        assert (imm["Identification.Manufacturer"], imm["Identification.Model"]) == (
            "Netstal",
            "ELION-1750-530",
        )
        assert imm["Identification.SerialNumber"] == "2009018101"
        await imm.does("LoadJob", "J4711", "P7", "DS-1")


async def test_part_1_8_7_power_on_and_8_1_an_announced_change(tmp_path):
    async with mirrored(tmp_path, {"01 008": "01 108 0 __"}) as imm:
        await imm.plays(("01 000", "01 100 001"), ("01 001", IDENTIFICATION))
        await imm.settled()
        await imm.plays(("01 000", "01 100 008"), ("01 008", "01 108 1 07"))
        await imm.shows("Status.Reason", 7)


@pytest.mark.parametrize("request_", ["777", "020", "204"])
async def test_part_1_8_5_1_a_request_that_is_unknown_or_not_allowed(tmp_path, request_):
    async with mirrored(tmp_path, {}) as imm:
        await imm.plays(("01 000", f"01 100 {request_}"), (f"01 098 {request_}", "01 124 1"))


async def test_netstal_4_11_a_new_operator_and_7_2_no_preset(tmp_path):
    answers = {"01 013" + "0" * 30: "01 113 0"}
    async with mirrored(tmp_path, answers, writable=True, assumed_layouts=True) as imm:
        await imm.plays(("01 000", "01 100 011"), ("01 011", "01 111 ________4242"))
        await imm.shows("Status.Operator", "4242")
        assert (await imm.call("PresetCounters", 0, 0, 0)).quality is Quality.BadRequestNotAllowed


async def test_part_4_3_3_upload_started_by_the_machine(tmp_path):
    async with mirrored(tmp_path, {}, variables=["S031"]) as imm:
        await imm.plays(
            ("01 000", "01 100 030"),
            ("01 030", padded("01 131 _S031 5 _12.5")),
            ("01 034 1", "01 134 1"),
        )
        assert imm.events.of(EventKind.ServiceRequest) == [
            {"Service": "UploadVariables", "Subject": "S031=12.5", "Served": True}
        ]


async def test_part_4_3_4_download_started_by_the_machine(tmp_path):
    variables = [{"name": "S031", "on_request": "90.0", "write_while_producing": True}, "S032"]
    async with mirrored(tmp_path, {}, variables=variables, writable=True) as m:
        await m.plays(
            ("01 000", "01 100 030"),
            ("01 030", padded("01 132 _S031 _S032")),
            (padded("01 032 _S031 4 90.0 _S032 % _"), "01 134 1 10___"),
        )
        assert (await eventually(lambda: m.events.of(EventKind.ServiceRequest)))[0]["Served"]


async def test_netstal_9_3_change_log(tmp_path):
    empty = "01 671" + "0" * 10 + "_" * 170 + "0" + "_" * 38 + "0" * 15
    answers = {"01 570 2 00000": "01 670 1 1 01000", "01 571 0000000000": empty}
    async with mirrored(tmp_path, answers, change_log=True, time_zone="Europe/Zurich") as imm:
        imm.sequence.extend(
            [
                ("01 000", "01 100 571"),
                ("01 571 0000000000", change(4711, 3)),
                ("01 571 0000004711", change(4712, 2)),
                ("01 571 0000004712", change(4713, 1)),
                # The host loses its place, asks for the head, and gets 4713 again.
                ("01 571 0000004713", "01 197 0"),
                ("01 000", "01 100 571"),
                ("01 571 0000000000", change(4713, 1)),
                ("01 571 0000004713", empty),
            ]
        )
        await eventually(lambda: not imm.sequence)
        first, *others = imm.events.of(EventKind.ParameterChange)
        assert imm.quality("ChangeLog.Logging") is Quality.Good
    assert [entry["EntryId"] for entry in others] == [4712, 4713]
    assert first == {
        "EntryId": 4711,
        "Parameter": "S031",
        "ParameterText": "Öffnungsweg",
        "OldValue": "100.0",
        "NewValue": "11.0",
        "Unit": "mm",
        "Originator": "Operator",
        "User": "4242",
        "ChangeTime": datetime(2009, 3, 17, 13, 5, 59, tzinfo=UTC),
        "Cycle": 1234,
    }
