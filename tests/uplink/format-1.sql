-- outbox.db as release 0.1 wrote it. Never change this file.
PRAGMA user_version=1;
BEGIN TRANSACTION;
CREATE TABLE parcels (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        count INTEGER NOT NULL,
        data BLOB NOT NULL          -- zlib of JSON: [[topic, payload, retain], ...]
    );
INSERT INTO "parcels" VALUES(1,1,X'785E8B8E562AC92FC84C56D251503200122545A5A9B1B1004BAA06A0');
CREATE TABLE totals (queued INTEGER NOT NULL, dropped INTEGER NOT NULL);
INSERT INTO "totals" VALUES(1,2);
CREATE TABLE writers (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        sequence INTEGER NOT NULL   -- the next number
    );
INSERT INTO "writers" VALUES(1,'/tcu1/Values',1);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('parcels',1);
COMMIT;
