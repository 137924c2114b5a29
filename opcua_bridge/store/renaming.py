"""`previous_names`: what is stored under a device's old name goes to its new one.

It covers every table that has a column named `device`. Where both names have a row with the same
key, the new name's row stays. Tables that number their rows keep both, the old name's first.
"""

import sqlite3
from collections.abc import Mapping

from opcua_bridge.store.changelog import renew_digests

Renames = Mapping[str, str]
"""The new name for each old one."""

_NUMBERED = {"data_sets": ("version", "AND o.name = t.name"), "change_log": ("number", "")}
"""The column that counts, and what else the rows of one count have in common."""


def tables_by_device(connection: sqlite3.Connection) -> list[str]:
    rows = connection.execute(
        "SELECT t.name FROM sqlite_master t, pragma_table_info(t.name) c"
        " WHERE t.type = 'table' AND c.name = 'device'"
    )
    return [name for (name,) in rows]


def rename_devices(connection: sqlite3.Connection, renames: Renames) -> list[str]:
    """Returns the old names that had rows. Without any, it writes nothing."""
    found = []
    for table in tables_by_device(connection):
        for old, new in renames.items():
            names = {"old": old, "new": new}
            if connection.execute(f'SELECT 1 FROM "{table}" WHERE device = ?', (old,)).fetchone():
                found.append(old)
                if table in _NUMBERED:
                    _number_after_old(connection, table, names)
                connection.execute(
                    f'UPDATE OR IGNORE "{table}" SET device = :new WHERE device = :old', names
                )
                connection.execute(f'DELETE FROM "{table}" WHERE device = :old', names)
                if table == "change_log":
                    renew_digests(connection, new)
    return list(dict.fromkeys(found))


def _number_after_old(connection: sqlite3.Connection, table: str, names: dict[str, str]) -> None:
    """By way of negative numbers, so that no two rows are equal meanwhile."""
    column, same_count = _NUMBERED[table]
    last = f"SELECT coalesce(max({column}), 0) FROM {table} o WHERE o.device = :old {same_count}"
    connection.execute(
        f"UPDATE {table} AS t SET {column} = -{column} - ({last}) WHERE device = :new", names
    )
    connection.execute(f"UPDATE {table} SET {column} = -{column} WHERE device = :new", names)
