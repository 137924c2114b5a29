"""`previous_names` in `shots.db`. No shot is written again: its run notes the new names."""

import json
from collections.abc import Mapping
from dataclasses import replace
from sqlite3 import Connection

from opcua_bridge.store.shots import archive, queries
from opcua_bridge.store.shots.format import unpack_columns


def _devices(columns: str) -> set[str]:
    return {column.name.partition(".")[0] for column in unpack_columns(columns)}


def rename(connection: Connection, renames: Mapping[str, str]) -> None:
    """It writes nothing if nothing has an old name. If both names of a cell have shots, they stay
    apart, because both count from 1."""
    for old, new in renames.items():
        if queries.cell_id(connection, old) and not queries.cell_id(connection, new):
            connection.execute("UPDATE cells SET name = ? WHERE name = ?", (new, old))
    query = "SELECT DISTINCT layout, renames, columns FROM runs JOIN layouts ON id = layout"
    for layout, noted, columns in connection.execute(query).fetchall():
        before = json.loads(noted)
        present = {stored: before.get(stored, stored) for stored in _devices(columns)}
        if changed := {
            stored: renames[name] for stored, name in present.items() if name in renames
        }:
            query = "UPDATE runs SET renames = ? WHERE layout = ? AND renames = ?"
            connection.execute(query, (json.dumps(before | changed), layout, noted))
    query = "SELECT name, part, columns FROM reference_shots JOIN cells ON id = cell"
    for cell, part, columns in connection.execute(query).fetchall():
        if _devices(columns) & renames.keys() and (
            found := queries.reference(connection, cell, part)
        ):
            curves = [curve.renamed(renames) for curve in found.curves]
            record = found.record.renamed(renames)
            archive.set_reference(connection, cell, replace(found, record=record, curves=curves))
