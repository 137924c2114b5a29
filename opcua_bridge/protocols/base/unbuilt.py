"""What stands in for a link whose mirror could not be built."""

from euromap import LinkDown
from opcua_bridge.model import Plant
from opcua_bridge.protocols.base.config import LinkConfig
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.store.state import State


class UnbuiltMirror(Mirror[LinkConfig]):
    """Its devices are offline, and say why."""

    def __init__(
        self, name: str, config: LinkConfig, plant: Plant, state: State, cause: str
    ) -> None:
        super().__init__(name, config, plant, state)
        self.cause = cause

    async def open(self) -> None:
        raise LinkDown(self.cause)

    async def serve(self) -> None:
        """Never reached, for the link never opens."""

    async def close(self) -> None:
        """Nothing is open."""
