"""EUROMAP 15's master, variables, SPC and transfers, against a machine that answers anything."""

import asyncio

from euromap.e15 import Master, Variable, Variables, spc, transfer
from euromap.e15.framing import frame
from euromap.errors import EuromapError, LinkDown
from euromap.link import LineSettings
from tests.fuzz.support import finish, options, pick

PLAN = spc.SpcPlan({"time": [1], "counter": [2, 3]}, sample_size=2)


class Script:
    """A link on which each telegram sent gets the next answer. After the last one it is down."""

    line = LineSettings()
    is_tcp = True

    def __init__(self, answers):
        self._answers = iter(answers)
        self._due = asyncio.Queue()

    async def open(self):
        pass

    async def close(self):
        pass

    def is_reconnecting(self):
        return False

    async def reconnected(self):
        pass

    def send(self, data, deadline=None):
        answer = next(self._answers, None)
        if answer is None:
            raise LinkDown("the script has ended")
        self._due.put_nowait(frame("length16", b"01" + answer))

    async def receive(self, wait, take=None):
        try:
            return await asyncio.wait_for(self._due.get(), wait)
        except TimeoutError:
            return b""


async def read(machine):
    names = ["S031", "V51.1", "T"]
    variables = Variables(machine, indexed=True)
    found = await variables.read(names)
    assert sorted(found) == sorted(names)
    for shown in found.values():
        if isinstance(shown, Variable):
            assert float(variables.format(shown, 80.5).text.replace(",", ".")) == 80.5


async def write(machine):
    results = await Variables(machine).write([Variable("S031", "80.5"), Variable("T", "1")])
    assert list(results) == ["S031", "T"]


DIALOGUES = {
    read: b"131 S0315 80.1    T% |831       V51.141.25",
    write: b"134111",
    lambda machine: spc.set_up(machine, PLAN): b"3021|300130200000|3011010203|3021",
    lambda machine: spc.collect(
        machine, PLAN
    ): b"304101  1.25     1     2|304102######  -1.5    7.",
    spc.read_setup: b"300130200000|3011010203|3060",
    lambda machine: transfer.upload(machine, "A"): b"1211|1220000data|1220001more|1250002",
    lambda machine: transfer.download(machine, "A", bytes(40)): b"1211|1241|199|1972|198023",
    lambda machine: transfer.read_quality_data(machine, 1): b"6601|6610000Q1 = 5\r\nQ2=x|6620001",
}
SEEDS = [bytes([number]) + answers for number, answers in enumerate(DIALOGUES.values())]
LONGEST = 300


async def converse(dialogue, answers):
    master = Master(Script(answers), "length16")
    async with master:
        try:
            await dialogue(master.machine(1, allow_assumed=True))
        except EuromapError as error:
            assert str(error)
        assert not master._listener.done(), master._listener.exception()


def run(data):
    number, data = options(data, 1)
    finish(converse(pick(list(DIALOGUES), number), data.split(b"|")))
