"""The format of `bridge.db`. A released script never changes: add the next one."""

FILE_NAME = "bridge.db"

MIGRATIONS = (
    """
    CREATE TABLE catalog (
        device TEXT PRIMARY KEY,
        protocol TEXT NOT NULL,
        facts TEXT NOT NULL,   -- a JSON object
        points TEXT NOT NULL   -- a JSON object: path -> the fields of PointSpec
    );
    CREATE TABLE data_sets (
        device TEXT NOT NULL,
        name TEXT NOT NULL,
        version INTEGER NOT NULL,
        time REAL NOT NULL,
        source TEXT NOT NULL,
        sha256 TEXT NOT NULL,
        notes TEXT NOT NULL,   -- a JSON object of texts
        deleted INTEGER NOT NULL DEFAULT 0,
        data BLOB NOT NULL,
        UNIQUE (device, name, version)
    );
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time REAL NOT NULL,
        user TEXT NOT NULL,
        role TEXT NOT NULL,
        origin TEXT NOT NULL,
        device TEXT NOT NULL,
        action TEXT NOT NULL,
        target TEXT NOT NULL,
        old TEXT NOT NULL,
        new TEXT NOT NULL,
        result TEXT NOT NULL,
        message TEXT NOT NULL,
        shelf INTEGER NOT NULL DEFAULT 0   -- each is bounded apart: see audit.py
    );
    CREATE INDEX audit_by_shelf ON audit (shelf, id);
    CREATE INDEX audit_by_device ON audit (device, id);
    CREATE TABLE change_log (
        device TEXT NOT NULL,
        number INTEGER NOT NULL,   -- counts a device's entries from 1
        digest BLOB NOT NULL UNIQUE,
        received REAL NOT NULL,
        announced INTEGER NOT NULL DEFAULT 0,
        entry_id INTEGER NOT NULL,
        parameter TEXT NOT NULL,
        text TEXT NOT NULL,
        old TEXT NOT NULL,
        new TEXT NOT NULL,
        unit TEXT NOT NULL,
        originator TEXT NOT NULL,
        user TEXT NOT NULL,
        clock TEXT NOT NULL,
        cycle INTEGER,
        PRIMARY KEY (device, number)
    );
    """,
    """
    CREATE TABLE alarms (
        device TEXT NOT NULL,
        key TEXT NOT NULL,
        protocol TEXT NOT NULL,
        until_acknowledged INTEGER NOT NULL,
        events TEXT NOT NULL,   -- a JSON array: see alarms.py
        UNIQUE (device, key)
    );
    CREATE TABLE clock (
        id INTEGER PRIMARY KEY CHECK (id = 1),
        latest REAL NOT NULL    -- the latest time that is known to have come
    );
    """,
    """
    CREATE TABLE held_values (
        device TEXT PRIMARY KEY,
        data TEXT NOT NULL   -- a JSON object: what clients gave the bridge to hold
    );
    """,
    """
    CREATE TABLE data_set_notes (
        device TEXT NOT NULL,
        name TEXT NOT NULL,
        note TEXT NOT NULL,   -- a person's, for all versions of the name
        UNIQUE (device, name)
    );
    CREATE INDEX data_sets_by_content ON data_sets (sha256);
    """,
)
