"""EUROMAP 15: injection moulding machines."""

from euromap.e15.framing import FRAMINGS
from opcua_bridge.protocols.base.decode import Decoder
from opcua_bridge.protocols.base.protocol import Protocol, Simulation
from opcua_bridge.protocols.base.scan import Scanner
from opcua_bridge.protocols.euromap15 import config, decode, mirror, scan, simulate

PROTOCOL = Protocol(
    title="EUROMAP 15",
    config=config.E15Link,
    mirror=mirror.E15Mirror,
    scan=Scanner(scan.scan, FRAMINGS),
    simulate=Simulation("injection moulding machines", simulate.add_options, simulate.run, 5015),
    demo=simulate.demo_links,
    decode=Decoder(decode.recognise, decode.add_options),
)
