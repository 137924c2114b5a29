"""POWERLINK's SDO frames and segments: the codec, the wire monitor and the simulated node."""

from euromap.e75.address import PowerlinkAddress
from euromap.e75.monitor import describe
from euromap.e75.powerlink.frames import OBJECT, READ, WRITE, Assembly, Command, Frame, State
from euromap.e75.powerlink.node import Session
from euromap.e75.simulator.device import Model, SimulatedAmplifier
from euromap.errors import BadFrame
from tests.fuzz.support import attempt

BETWEEN = b"|~"
OPEN = Frame(0, State.CLOSED, 0, State.OPENING)


def exchange(*commands):
    numbered = enumerate(commands, 1)
    rest = [Frame(0, State.VALID, own, State.VALID, command) for own, command in numbered]
    return BETWEEN.join(frame.encode() for frame in (OPEN, *rest))


SEEDS = [
    exchange(Command(1, READ, OBJECT.pack(0x1008, 0))),
    exchange(Command(1, WRITE, OBJECT.pack(0x6110, 1) + b"\1\0")),
    exchange(*Command(2, WRITE, OBJECT.pack(0x2000, 0) + bytes(260)).split()),
    exchange(Command(3, READ, b"\0\0\2\6", reply=True, abort=True)),
]
LONGEST = 700


def run(data):
    assembly, session = Assembly(), None
    for datagram in data.split(BETWEEN):
        assert describe(PowerlinkAddress("node"), "little", False, datagram)
        if frame := attempt(BadFrame, Frame.decode, datagram):
            if frame.command:
                attempt(BadFrame, assembly.add, frame.command)
            # A command layer of nothing but zeros is padding.
            if frame.command != Command(0, 0, b""):
                assert Frame.decode(frame.encode()) == frame
            session = session or Session(SimulatedAmplifier(Model(channels=1)))
            if answer := session.answer(frame):
                Frame.decode(answer.encode())
    whole = [assembly.add(part) for part in Command(1, READ, data).split()]
    assert whole[-1] == data
