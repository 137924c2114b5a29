"""The files that a EUROMAP 63 machine writes, and the archive of a data set."""

import io
import zipfile

from euromap import BadFrame, NumberOutOfRange, TextNotEncodable
from euromap.e63 import datasets, jobs, monitor, records, syntax
from euromap.e63.description import parse_ids, parse_info, parse_machine_list
from euromap.e63.responses import parse_job_response, parse_session_response
from tests.fuzz.support import attempt


def archive():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        file.comment = datasets.MARK
        file.writestr(zipfile.ZipInfo("A/B.DAT"), b"1")
    return packed.getvalue()


SEEDS = [
    b'63000001 PROCESSED "CONNECT";\r\n???????? ERROR 05 00000002 "Syntax";',
    b'COMMAND 1 PROCESSED "JOB" 20260101 10:00:00\nCOMMAND 2 ERROR 06 00000021 "No";',
    b'MachVendor, "A";CharDef,"850";MaxEvents, ALARMS 1;ActiveEvents,"a" ALARMS "b" "c";',
    b'ActTimFill[1],N,3,1,0,"s","Fill";\r\n@T,A,20,0,1,"","Text ""x"""\r\n',
    b'DATE,TIME,@Z[1,3],\r\n @T,COUNT\r\n20260101,10:00:00,1.5e-03,\r\n "a,b",1\r\n',
    b'1,20260101,10:00:00,5,1,0003,"Door"\r\n2,20260101,10:00:01,5,0004,"Oil"\r\n',
    b'1,20260101,10:00:00,5,SetTimCyc,1,2,"A",7,""\r\n2,20260101,10:00:00,5,"Loaded"\r\n',
    b"[MACHINES]\r\n1=M\r\n[M]\r\nSESSIONPATH=x // y\r\n",
    archive(),
]
LONGEST = 2000


def run(data):
    text = syntax.decode(data, "cp850")
    parse_session_response(text)
    parse_job_response(text)
    parse_machine_list(text)
    monitor.describe(data, "cp850")
    info = parse_info(text)
    for item in info.entries:
        info.number(item), info.active(item), info.max_events(item)
        syntax.find_encoding(info.text(item))
    for token in parse_ids(text).values():
        for value in (1.5, token.description):
            if constant := attempt((NumberOutOfRange, TextNotEncodable), token.constant, value):
                command = jobs.set_(token.name, constant)
                assert jobs.parse_commands(command) == [["SET", token.name, constant]]
    for row in attempt(BadFrame, records.parse_report, data) or ():
        records.time_of(row)
        for field in row.values():
            syntax.as_count(field)
    attempt(BadFrame, records.parse_alarms, data)
    attempt(BadFrame, records.parse_changes, data)
    for name in attempt(TextNotEncodable, datasets.unpack, data) or ():
        assert not name.startswith("/") and ".." not in name.split("/")
