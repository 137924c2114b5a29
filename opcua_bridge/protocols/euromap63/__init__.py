"""EUROMAP 63: injection moulding machines behind a shared directory."""

from opcua_bridge.protocols.base.protocol import Protocol, Simulation
from opcua_bridge.protocols.base.scan import Scanner
from opcua_bridge.protocols.euromap63 import config, mirror, scan, simulate

PROTOCOL = Protocol(
    title="EUROMAP 63",
    config=config.E63Link,
    mirror=mirror.E63Mirror,
    scan=Scanner(scan.scan),
    simulate=Simulation(
        "a moulding machine with a shared directory", simulate.add_options, simulate.run
    ),
    demo=simulate.demo_links,
)
