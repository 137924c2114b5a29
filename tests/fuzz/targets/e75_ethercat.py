"""EtherCAT frames and CoE messages: the codecs, the wire monitor, the EEPROM and the slave."""

from euromap.e75.address import EthercatAddress
from euromap.e75.ethercat import coe, frames, sii
from euromap.e75.ethercat.frames import Command, Datagram, Register
from euromap.e75.ethercat.slave import Slave
from euromap.e75.monitor import describe
from euromap.e75.pdo import Mapped
from euromap.e75.simulator.device import Model, SimulatedAmplifier
from euromap.errors import BadFrame
from tests.fuzz.support import attempt

HEADER = bytes(frames.ETHERNET_HEADER)
EEPROM_HEAD = 128


def write(offset, data):
    return Datagram(Command.BWR, 0, 0, offset, data)


def request(body):
    return coe.Message(coe.Service.REQUEST, body).encode()


def manager(start, size):
    return frames.SYNC_MANAGER.pack(start, size, 0, 0, 1, 0)


def operating():
    slave = Slave(SimulatedAmplifier(Model(channels=1)))
    areas = [(sii.MAILBOX_OUT, sii.MAILBOX_SIZE), (sii.MAILBOX_IN, sii.MAILBOX_SIZE)]
    areas += [(sii.OUTPUTS_AT, slave._outputs.size), (sii.INPUTS_AT, slave._inputs.size)]
    slave.pass_through(write(Register.WATCHDOG_TIME, bytes(2)))
    slave.pass_through(write(Register.SYNC_MANAGER, b"".join(manager(*area) for area in areas)))
    for state in (frames.PRE_OP, frames.SAFE_OP, frames.OP):
        slave.pass_through(write(Register.AL_CONTROL, bytes([state])))
    assert slave.state == frames.OP
    return slave


UPLOAD = request(coe.bare(coe.UPLOAD, 0x1008))
SEGMENTED = [
    request(coe.initiate(coe.DOWNLOAD, 0x2000, 0, bytes(12), 4)),
    request(coe.segment(coe.DOWNLOAD_SEGMENT | coe.LAST, bytes(8))),
]
FETCH = Datagram(Command.BRD, 0, 0, sii.MAILBOX_IN, bytes(32))
FMMUS = frames.FMMU.pack(0, 7, 0, 7, sii.OUTPUTS_AT, 0, 2, 1)
FMMUS += frames.FMMU.pack(7, 8, 0, 7, sii.INPUTS_AT, 0, 1, 1)
SEEDS = [
    UPLOAD + coe.abort(0x1008, 0, 0x06020000).encode(),
    b"".join(SEGMENTED),
    coe.Message(coe.Service.EMERGENCY, coe.EMERGENCY.pack(0x5000, 1, b"12345")).encode(),
    frames.encode(HEADER, [write(sii.MAILBOX_OUT, UPLOAD), FETCH]),
    frames.encode(HEADER, [write(sii.MAILBOX_OUT, message) for message in SEGMENTED]),
    frames.encode(HEADER, [write(Register.FMMU, FMMUS), Datagram(Command.LRW, 0, 0, 0, bytes(15))]),
    frames.encode(HEADER, [write(Register.SII_CONTROL, b"\0\1\x08\0"), write(0x120, b"\1\0")]),
    sii.build(b"x", [0] * 4, [], [[Mapped(0x9130, 1, 32)]], coe=False)[EEPROM_HEAD:],
]
LONGEST = 300


def run(data):
    assert describe(EthercatAddress("eth1"), "little", True, data)
    eeprom = bytes(EEPROM_HEAD) + data
    managers = sii.read_pdos(lambda word: eeprom[2 * word : 2 * word + 4].ljust(4, b"\xff"))
    assert all(number < 8 for number in managers)
    if message := attempt(BadFrame, coe.Message.decode, data):
        assert coe.Message.decode(message.encode()) == message
    if datagrams := attempt(BadFrame, frames.decode, data):
        assert frames.decode(frames.encode(HEADER, datagrams)) == datagrams
        slave = operating()
        answers = [slave.pass_through(datagram) for datagram in datagrams]
        assert [len(one.data) for one in answers] == [len(one.data) for one in datagrams]
        frames.encode(HEADER, answers)
