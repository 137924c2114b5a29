"""The history of a renamed device.

Its points are renamed, and their rows stay as they are. Where the new name has a history already,
the old point gets that name with a suffix, and a read merges the two.
"""

import sqlite3
from collections.abc import Mapping

from opcua_bridge.store.renaming import Renames

_SUFFIX = "\n"
"""Then comes the point's id. No path holds this character."""


def rename_points(connection: sqlite3.Connection, renames: Renames) -> bool:
    """Returns whether any point had an old name."""
    points: dict[str, int] = dict(connection.execute("SELECT name, id FROM points"))
    found = False
    for name, id_ in list(points.items()):
        device, _, path = name.partition(".")
        if device in renames:
            new = f"{renames[device]}.{path}"
            new = f"{new}{_SUFFIX}{id_}" if new in points else new
            connection.execute("UPDATE points SET name = ? WHERE id = ?", (new, id_))
            points[new], found = id_, True
    return found


def merged_points(points: Mapping[str, int]) -> dict[str, list[int]]:
    """For each name, the ids that it has taken over beside its own."""
    merged: dict[str, list[int]] = {}
    for name, id_ in points.items():
        if _SUFFIX in name:
            merged.setdefault(name.partition(_SUFFIX)[0], []).append(id_)
    return merged
