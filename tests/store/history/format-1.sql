-- history.db as release 0.1 wrote it. Never change this file.
PRAGMA user_version=1;
BEGIN TRANSACTION;
CREATE TABLE events (
        id INTEGER PRIMARY KEY,    -- segment << 32 | its number there
        time INTEGER NOT NULL,
        device TEXT NOT NULL,
        kind TEXT NOT NULL,
        data TEXT NOT NULL         -- JSON: [id, severity, message, fields]
    );
INSERT INTO "events" VALUES(4294967297,1700000000000000,'tcu1','Emergency','["6964",500,"Hot",{"ErrorCode":1,"Data":{"$bytes":"AQ=="}}]');
CREATE TABLE journal (
        id INTEGER PRIMARY KEY,
        segment INTEGER NOT NULL,
        data BLOB NOT NULL         -- zlib of JSON: [now, clock, points, steps, statuses, values]
    );
INSERT INTO "journal" VALUES(4,2,X'785E8B36343780006308A563AC67A0136D180BC468324021032006CAC7C60200428B0C0E');
CREATE TABLE points (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
INSERT INTO "points" VALUES(1,'tcu1.PV');
CREATE TABLE runs (
        id INTEGER PRIMARY KEY,    -- segment << 24 | point
        data BLOB NOT NULL         -- zlib of JSON: [steps, statuses, values]
    );
INSERT INTO "runs" VALUES(16777217,X'785E8B8E36343780004308A503A56375A20D740C80A4A19E818E919E416C2C00D2EA0996');
CREATE TABLE segments (
        id INTEGER PRIMARY KEY,    -- 0 holds each point's last change from the deleted segments
        first INTEGER NOT NULL,
        last INTEGER NOT NULL,
        clock REAL NOT NULL,       -- seconds recorded in all, at its end
        points INTEGER NOT NULL,   -- the highest id of a point by then
        gap INTEGER NOT NULL       -- recording stopped after it
    );
INSERT INTO "segments" VALUES(1,1700000000000000,1700000002000000,2.0,1,0);
INSERT INTO "segments" VALUES(2,1700000003000000,1700000003000000,2.0,1,0);
CREATE INDEX events_by_kind ON events (kind, time);
CREATE INDEX events_by_device ON events (device, kind, time);
COMMIT;
