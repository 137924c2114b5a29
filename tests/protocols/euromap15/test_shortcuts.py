"""What a poll remembers to save CPU gives the same result as working it out anew."""

import asyncio
import random
from functools import partial

import pytest

from euromap import Refused, Unsupported
from euromap.e15 import Master, Variable, Variables
from euromap.e15 import telegrams as t
from euromap.e15.fields import Dialect, is_filled_with
from euromap.e15.framing import FRAMINGS, frame
from euromap.link import Link, serve_tcp
from tests.protocols.euromap15.support import bridged
from tests.support.plant import eventually

NAMES = ["S031", "S032", "Z012", "X1", "V51.1"]


def test_a_number_filled_with_a_mark_is_recognised():
    chance = random.Random(1)
    for _ in range(2000):
        text = "".join(chance.choices("# .,*1", k=chance.randrange(5)))
        for mark in "#*":
            assert is_filled_with(mark, text) == (set(text) - set(" .,") == {mark})


def test_a_remembered_frame_follows_the_framing_the_address_and_the_dialect():
    chance, master = random.Random(2), Master(Link("tcp://127.0.0.1:1"), "plain")
    for _ in range(1000):
        master.framing, machine = chance.choice(FRAMINGS), master.machine(chance.randint(1, 3))
        machine.dialect = Dialect(variable_size=chance.choice([45, 200]))
        names = tuple(chance.sample(NAMES, 2))
        command, values = chance.choice([(t.QUESTION, {}), (t.ASK_VARIABLES, {"names": names})])
        telegram = command.encode(machine.address, machine.dialect, **values)
        assert machine.encode(command, **values) == frame(master.framing, telegram)


def test_a_remembered_packing_follows_the_sizes_and_the_dialect():
    chance, machine = random.Random(3), Master(Link("tcp://127.0.0.1:1"), "plain").machine(1)
    used = Variables(machine)
    for _ in range(1000):
        machine.dialect = Dialect(variable_size=chance.choice([45, 200]))
        used.indexed = chance.random() < 0.5
        if chance.random() < 0.2:
            given = [Variable(chance.choice(NAMES), "1" * chance.randint(1, 30))]
            used._readings_in(t.VARIABLES.decode(t.VARIABLES.encode(1, variables=given)), NAMES)
        fresh = Variables(machine, indexed=used.indexed)
        fresh._sizes = used._sizes
        assert used.pack(NAMES) == fresh.pack(NAMES)


async def test_a_repeated_reading_shows_as_if_it_were_interpreted_again(tmp_path):
    async def shown(directory, method):
        directory.mkdir()
        async with bridged(directory, variables=["S031", "X1"], poll=600) as imm:
            steps = imm.station.agenda.steps
            variables = next(s for s in steps if s.name == "the variables").run.__self__
            chance, seen = random.Random(4), []
            for _ in range(3000):
                name = chance.choice(["S031", "X1"])
                texts = ["1.5"] * 8 + ["2,5", "abc", "###", "**.*", "  ", None]
                readings = [*map(partial(Variable, name), texts), Refused(""), Unsupported("")]
                at = imm.device.points["Diagnostics.Online"].source_time
                getattr(variables, method)(name, chance.choice(readings), at)
                if chance.random() < 0.1:
                    device = imm.device
                    chance.choice([device.expire, device.forget_readings, variables._define_all])()
                point = imm.device.points[f"Variables.{name}"]
                seen.append((point.value, point.quality, point.spec, name in variables._resting))
            return seen

    assert await shown(tmp_path / "a", "show") == await shown(tmp_path / "b", "_interpret")


class Buffering(Link):
    """The general way: the listener's task gets every byte."""

    async def receive(self, timeout, take=None):
        return await super().receive(timeout)


@pytest.mark.parametrize("framing", ["plain", "length16", "bitbus"])
async def test_answers_taken_at_once_are_those_that_the_listener_would_find(framing):
    chance = random.Random(5)
    telegrams = [t.OPERATOR.encode(1, operator=f"x{number}") for number in range(40)]
    pieces = []
    for telegram in telegrams:
        data = b"\xfe" * chance.choice([0, 0, 3]) + frame(framing, telegram, reply=True)
        cut = chance.choice([0, chance.randrange(len(data))])
        pieces += [data[:cut], data[cut:]]

    async def send(reader, writer):
        for piece in pieces:
            writer.write(piece)
            for _ in range(chance.randrange(6)):
                await asyncio.sleep(0)
        await reader.read()

    async def heard_through(link):
        master, heard = Master(link, framing), []
        master.machine(1)._receive = lambda found: heard.append(found.telegram)
        async with master:
            await eventually(lambda: len(heard) >= len(telegrams))
        return heard

    async with await serve_tcp(send) as host:
        for kind in Link, Buffering:
            assert await heard_through(kind(host.url)) == telegrams
