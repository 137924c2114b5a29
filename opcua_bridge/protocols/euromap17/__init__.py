"""EUROMAP 17: peripheral equipment on a shared line."""

from opcua_bridge.protocols.base.decode import Decoder
from opcua_bridge.protocols.base.protocol import Protocol, Simulation
from opcua_bridge.protocols.base.scan import Scanner
from opcua_bridge.protocols.euromap17 import config, decode, mirror, scan, simulate

PROTOCOL = Protocol(
    title="EUROMAP 17",
    config=config.E17Link,
    mirror=mirror.build_mirror,
    scan=Scanner(scan.scan),
    simulate=Simulation("a line of peripherals", simulate.add_options, simulate.run, 5017),
    demo=simulate.demo_lines,
    decode=Decoder(decode.recognise),
)
