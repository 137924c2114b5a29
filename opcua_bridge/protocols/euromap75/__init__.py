"""EUROMAP 75: measuring amplifiers."""

from opcua_bridge.protocols.base.decode import Decoder
from opcua_bridge.protocols.base.protocol import Protocol, Simulation
from opcua_bridge.protocols.base.scan import Scanner
from opcua_bridge.protocols.euromap75 import config, decode, mirror, scan, simulate

PROTOCOL = Protocol(
    title="EUROMAP 75",
    config=config.E75Link,
    mirror=mirror.E75Mirror,
    scan=Scanner(scan.scan, warning=scan.warning),
    simulate=Simulation("a measuring amplifier", simulate.add_options, simulate.run),
    demo=simulate.demo_links,
    decode=Decoder(decode.recognise, ethertypes=decode.ETHERTYPES),
)
