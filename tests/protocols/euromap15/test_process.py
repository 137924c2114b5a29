"""`opcua-bridge run` as a process, between a client and a machine scripted in literal bytes."""

import pytest
from asyncua import ua

from tests.protocols.euromap15.support import config, peer
from tests.support.bridge import node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

JOB = b"       J4711          P7        DS-1"
ASK_S031 = b"01031 S031".ljust(45)
LOAD_S031 = b"01032 S0315 90.5".ljust(45)
ANSWERS = {
    b"01000": b"01100000",
    b"01001": b"0110113011    2009018101       ELION-1750-530",
    b"01002" + JOB: b"011021",
    b"01003": b"01103" + b" " * 36,
    b"01006": b"01106000000000003000000000120000007******004",
    b"01008": b"01108300",
    b"010972": b"011241",
    ASK_S031: b"01131 S0315100.0".ljust(45),
    LOAD_S031: b"0113411    ",
}
EFFECTS = {
    b"01002" + JOB: {b"01003": b"01103" + JOB},
    LOAD_S031: {ASK_S031: b"01131 S0315 90.5".ljust(45)},
}
SERVER = (
    "server: {listen: '127.0.0.1:0', security: [none], anonymous: engineer}\ncompanions: false\n"
)


async def test_a_client_reads_writes_and_loads_a_job_but_not_into_another_machine(tmp_path):
    answers, heard = dict(ANSWERS), []

    def answer(telegram):
        heard.append(telegram)
        answers.update(EFFECTS.get(telegram, {}))
        return answers.get(telegram, b"01198" + telegram[2:5])

    device = {"address": 1, "writable": True, "serial_number": "2009018101", "variables": ["S031"]}
    async with (
        peer(answer) as url,
        started("run", write_config(tmp_path, config(url, {"imm": device}) + SERVER)) as bridge,
        patient_client(await bridge.server_url()) as client,
    ):

        async def shows(path, value):
            async def good():
                found = await node(client, f"imm.{path}").read_data_value(raise_on_bad_status=False)
                return found.StatusCode.is_good() and found.Value.Value == value

            await eventually(good)

        async def load_job():
            method = node(client, "imm.LoadJob")
            await node(client, "imm").call_method(method, "J4711", "P7", "DS-1")

        await shows("Job.PartsInLot", 120)
        await shows("Variables.S031", 100.0)
        with pytest.raises(ua.uaerrors.BadCommunicationError):
            await node(client, "imm.Job.CycleTime").read_value()
        await node(client, "imm.Variables.S031").write_value(90.5)
        await shows("Variables.S031", 90.5)
        await load_job()
        await shows("Job.JobNumber", "J4711")

        answers[b"01001"] = b"0110113011    2011000042       ELION-1750-530"
        with pytest.raises(ua.UaStatusCodeError):
            await load_job()
        await bridge.says("another device answers as imm")
        assert [telegram for telegram in heard if telegram in EFFECTS] == [
            LOAD_S031,
            b"01002" + JOB,
        ]
