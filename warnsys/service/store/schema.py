"""The store's format. A released script never changes: a new format adds the next one."""

APPLICATION_ID = 0x5741524E  # "WARN"

# Script n takes format n to format n + 1. Times are seconds since 1970.
MIGRATIONS = [
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;

    -- The truth. The columns after `refused` can be worked out again.
    CREATE TABLE readings (
        gauge TEXT NOT NULL,
        time_s REAL NOT NULL,
        tag TEXT NOT NULL,      -- tells apart readings with one time
        received_s REAL NOT NULL,
        value REAL NOT NULL,    -- in the gauge's own unit
        refused TEXT,           -- future or too_late
        flag TEXT,
        doubt TEXT,             -- from the check against neighbours
        quiet_from_s REAL,      -- it vouches for no rain from here to start_s
        start_s REAL,
        mm REAL,
        repeats INTEGER,
        base_mm REAL,
        base_s REAL,
        rate_mm_h REAL,
        PRIMARY KEY (gauge, time_s, tag)
    ) WITHOUT ROWID;
    CREATE INDEX readings_by_time ON readings (time_s);
    CREATE INDEX readings_refused ON readings (received_s) WHERE refused NOT NULL;

    -- Rain from before a gauge's readings: from a file, or from the gauge that it replaced.
    CREATE TABLE warm_up (
        gauge TEXT NOT NULL,
        start_s REAL NOT NULL,
        end_s REAL NOT NULL,
        mm REAL NOT NULL,
        suspect INTEGER NOT NULL,
        PRIMARY KEY (end_s, gauge)
    ) WITHOUT ROWID;
    -- Times at which a gauge that reports only when it tips could not have been heard.
    CREATE TABLE outages (gauge TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL);
    -- Gridded rain at the site's points, so that the files themselves need not be kept.
    CREATE TABLE point_sets (id TEXT PRIMARY KEY, xy_m BLOB NOT NULL);  -- float64, (point, 2)
    CREATE TABLE radar (
        end_s REAL PRIMARY KEY,
        start_s REAL NOT NULL,
        point_set TEXT NOT NULL,
        mm BLOB NOT NULL        -- float32 by point, in zlib
    );
    CREATE TABLE forecasts (issued_s REAL PRIMARY KEY, json TEXT NOT NULL);

    -- Steps after from_s must be computed again.
    CREATE TABLE changes (id INTEGER PRIMARY KEY AUTOINCREMENT, from_s REAL NOT NULL);
    CREATE TABLE checkpoints (time_s REAL PRIMARY KEY, crc32 INTEGER NOT NULL, npz BLOB NOT NULL);
    CREATE TABLE history (
        time_s REAL PRIMARY KEY,
        metrics BLOB NOT NULL,  -- float32, (metric, zone)
        ranks BLOB NOT NULL,    -- int8, by zone
        quality BLOB NOT NULL,  -- int8, by zone
        gauge_mm BLOB NOT NULL  -- float32, by gauge
    );
    CREATE TABLE directives (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        action TEXT NOT NULL,
        zone TEXT NOT NULL,
        level TEXT
    );
    CREATE INDEX directives_by_time ON directives (time_s);

    CREATE TABLE alerts (
        sequence INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        subject TEXT,
        sent_s REAL NOT NULL,
        escalated INTEGER NOT NULL DEFAULT 0,
        json TEXT NOT NULL
    );
    CREATE TABLE standing (subject TEXT PRIMARY KEY, sequence INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE unanswered (
        subject TEXT PRIMARY KEY,
        raised_s REAL NOT NULL,
        reminded_s REAL NOT NULL,
        repeats INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID;
    CREATE TABLE outbox (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        sequence INTEGER NOT NULL,
        repeat INTEGER NOT NULL,
        for_escalation INTEGER NOT NULL
    );
    CREATE INDEX outbox_by_alert ON outbox (sequence);
    CREATE TABLE cursors (channel TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        operator TEXT NOT NULL,
        action TEXT NOT NULL,
        zone TEXT,
        alert TEXT,
        note TEXT NOT NULL,
        until_s REAL
    );
    """,
    """
    -- Outbox entries beyond a channel's cursor that it is done with, since the worst go first.
    CREATE TABLE delivered (
        channel TEXT NOT NULL,
        position INTEGER NOT NULL,
        PRIMARY KEY (channel, position)
    ) WITHOUT ROWID;

    -- The levels that only a person can end. They outlive their zone and their level's name.
    CREATE TABLE stops (
        zone TEXT NOT NULL,
        level TEXT NOT NULL,
        since_s REAL NOT NULL,
        place TEXT NOT NULL,    -- WKT: the ground that is yet to be inspected
        crs TEXT,
        raised_by TEXT,
        inspected_by TEXT,
        without_proof INTEGER NOT NULL,
        PRIMARY KEY (zone, level)
    ) WITHOUT ROWID;
    -- Times in which a gauge says nothing of the rain: `maintenance`, or `clock` for a jump ahead.
    CREATE TABLE blackouts (
        gauge TEXT NOT NULL,
        start_s REAL NOT NULL,
        end_s REAL NOT NULL,
        cause TEXT NOT NULL
    );
    -- Each day's water in the hazard index's members, which remember more than a rebuild replays.
    CREATE TABLE hazard_water (time_s REAL PRIMARY KEY, crc32 INTEGER NOT NULL, npz BLOB NOT NULL);
    ALTER TABLE audit ADD COLUMN gauge TEXT;
    ALTER TABLE audit ADD COLUMN level TEXT;
    -- A reading that came too late gets its flag once it has been searched for a storm.
    UPDATE readings SET flag = refused WHERE refused = 'too_late';
    """,
]
