"""The plant as the config and the stored discovery describe it, with no link opened."""

import sqlite3
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path

from opcua_bridge import protocols
from opcua_bridge.model import CommandError, Kind, Plant, Quality
from opcua_bridge.model.kinds import amplifier
from opcua_bridge.protocols.base.config import previous_names
from opcua_bridge.runtime.config import Config
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.models.command_tags import serve_command_tags
from opcua_bridge.server.models.plant import PlantNodes
from opcua_bridge.server.tag_list import TagList
from opcua_bridge.shots.service import Cells
from opcua_bridge.store import schema
from opcua_bridge.store.state import State

_COLUMNS = "device, protocol, facts, points"
_ALARM_VARIABLES = 22
"""Those of the Offline alarm, which each device has."""


def _discovered(state: Path) -> list[tuple[str, ...]]:
    path = state.absolute() / schema.FILE_NAME
    if not path.exists():
        return []
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection:
            return connection.execute(f"SELECT {_COLUMNS} FROM catalog").fetchall()
    except sqlite3.Error as error:
        raise OSError(f"cannot read {path}: {error}") from None


async def _not_connected(*arguments: object) -> None:
    raise CommandError(Quality.BadNoCommunication, "no link is open")


def _mark_settings(plant: Plant) -> None:
    """An amplifier's mirror makes its settings writable only when the amplifier answers."""
    for device in plant.devices.values():
        if device.kind is Kind.amplifier:
            for point in filter(amplifier.is_setting, device.points.values()):
                device.add_point(point.path, point.spec, write=_not_connected)


@asynccontextmanager
async def _known_plant(config: Config) -> AsyncIterator[Plant]:
    """It works on a copy of what was discovered, so a bridge may run meanwhile. Raises OSError."""
    rows = _discovered(config.state)
    with tempfile.TemporaryDirectory(prefix="opcua-bridge-tags-") as directory:
        state = await State.open(Path(directory))
        try:
            insert = f"INSERT INTO catalog ({_COLUMNS}) VALUES (?, ?, ?, ?)"
            await state.database.run(lambda connection: connection.executemany(insert, rows))
            await state.catalog.load()
            await state.rename(previous_names(config.links))
            plant = Plant(state.audit)
            for name, link in config.links.items():
                protocols.load(link.protocol).mirror(name, link, plant, state)
            _mark_settings(plant)
            cells = Cells(config.shots, Path(directory), plant, state.catalog)
            await cells.apply(config.cells)
            await cells.close()
            yield plant
        finally:
            await state.close()


@asynccontextmanager
async def known_tags(config: Config) -> AsyncIterator[TagList]:
    """Raises OSError."""
    async with _known_plant(config) as plant:
        space = AddressSpace(standard_nodes(), "")
        space.add_provider(PlantNodes(plant, space))
        async with serve_command_tags(space, plant, lambda user: None) as command_tags:
            command_tags.enable(config.devices_with_command_tags())
            yield TagList(space)


async def count_variables(config: Config) -> int:
    """About how many a client finds below Plant. Raises OSError."""
    async with _known_plant(config) as plant:
        return sum(len(device.points) + _ALARM_VARIABLES for device in plant.devices.values())
