"""The EUROMAP 15 and 17 simulators, which take requests from other people's software too."""

from euromap import e15
from euromap.e15.framing import frame
from euromap.e17 import frames
from euromap.e17.decoder import Decoder
from euromap.e17.frames import Block, BlockEnquiry, Enquiry, Header, Message, Receipt, Values
from euromap.e17.simulator.bus import Simulator
from euromap.e17.simulator.equipment import HandlingDevice, TemperatureController
from tests.fuzz.support import Outlet, finish, inlet, options, pick

BETWEEN = b"|"


async def machine(parts):
    requests = [frame("length16", b"01" + part) for part in (*parts, b"001")]
    outlet = Outlet()
    await e15.Simulator([e15.SimulatedMachine()]).handle(inlet(b"".join(requests)), outlet)
    assert b"01101" in outlet.written or not all(part[:3].isdigit() for part in parts)


async def peripherals(parts):
    """A part that is no receipt gets an STX and its check character."""
    requests = [
        part if len(part) <= 4 else bytes([frames.STX, *part, frames.block_check(part)])
        for part in parts
    ]
    outlet = Outlet()
    devices = [TemperatureController(10, channels=[1, 2]), HandlingDevice(30)]
    await Simulator(devices).handle(inlet(b"".join(requests)), outlet)
    assert all(isinstance(item, Message) for item in Decoder().feed(outlet.written))


def e17_seed(*messages):
    encoded = (frames.encode(message) for message in messages)
    return b"\1" + BETWEEN.join(data if len(data) <= 4 else data[1:-1] for data in encoded)


SEEDS = [
    b"\x00000|002" + b"JOB".rjust(36) + b"|004" + b"2".zfill(12) * 2 + b"|0071|006|008|010",
    b"\x000120030123112026|031 S031 C312|032 S0315 80.1|731       V51.1|030|0341",
    b"\x00581|0211" + b"SET".rjust(12) + b"|0230000data|0250001|0212" + b"A" * 12 + b"|0220000",
    b"\x00200130200000|2011010203|2021000|203|2041011|206|2071",
    b"\x005600001|5610000|570100100|5710000000000|5801|5820020000200|583x|099",
    e17_seed(Enquiry(Header(10, "PV", 1, 2)), Values(Header(10, "SA", 1, 1), ("00080.00",))),
    e17_seed(Values(Header(10, "UN"), ("00000001",)), Enquiry(Header(10, "FF"))),
    e17_seed(BlockEnquiry(Header(10, "DM")), Receipt(False, 0), Receipt(True, 0)),
    e17_seed(
        Block(Header(30, "DL"), "A", 0, b"data", final=True),
        Values(Header(30, "PS"), ("A       ",)),
        Values(Header(30, "MW"), ("00000024",)),
        BlockEnquiry(Header(30, "UL"), "A"),
    ),
]
LONGEST = 300


def run(data):
    kind, data = options(data, 1)
    finish(pick((machine, peripherals), kind)(data.split(BETWEEN)))
