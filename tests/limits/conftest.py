import pytest_asyncio

from tests.limits.bridge import capped_bridge
from tests.limits.plant import ALARMED, MACHINES, WITNESS, whole_plant


@pytest_asyncio.fixture(scope="package", loop_scope="session")
async def shared_bridge(tmp_path_factory):
    directory = tmp_path_factory.mktemp("limits")
    async with (
        whole_plant(directory) as plant,
        capped_bridge(directory, links=plant.links) as bridge,
    ):
        bridge.plant = plant
        await bridge.shows(
            *(f"{name}.Status.Operator" for name in MACHINES),
            *(f"{name}.Channels.01.Value" for name in ("powerlink1", "varan1")),
            *(f"{name}.Channels.07.SW" for name in ALARMED),
            "robot1.Parameters.SW",
            WITNESS,
        )
        yield bridge


@pytest_asyncio.fixture(loop_scope="session")
async def bridge(shared_bridge):
    """After each test it must still poll and serve, with no traceback in its log."""
    yield shared_bridge
    await shared_bridge.check_serving(WITNESS)
