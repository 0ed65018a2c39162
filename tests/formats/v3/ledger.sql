BEGIN TRANSACTION;
CREATE TABLE announcements (
        init REAL NOT NULL,
        channel TEXT NOT NULL,
        completed_at REAL NOT NULL,
        is_sent INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (init, channel)
    );
CREATE TABLE deliveries (
        serial INTEGER PRIMARY KEY AUTOINCREMENT,
        feed TEXT NOT NULL,
        key TEXT NOT NULL,
        version TEXT NOT NULL,
        init REAL NOT NULL,
        valid REAL,
        seen_at REAL NOT NULL,
        problem TEXT,
        rejected INTEGER NOT NULL DEFAULT 0,
        UNIQUE (feed, key)
    );
INSERT INTO "deliveries" VALUES(1,'precipitation','20261221/06/grid.hdo-graf_conus.20261221T070000Z.20261221T060000Z.PT1H.CONUS@4km.APCP.SFC.grb2','2285-1797875996334612120-1797875996334612120',1797832800.0,1797836400.0,1.79787599793028903005e+09,NULL,0);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('time of first start','2026-12-21T17:59:57.921220+00:00');
INSERT INTO "facts" VALUES('reading','{"terrain":"/srv/site/feeds/terrain.grib2","precipitation":{"url":"/srv/site/feeds/graf","pattern":["{init:%Y%m%d}/{init:%H}/grid.hdo-graf_conus.{valid:%Y%m%dT%H%M%SZ}.{init:%Y%m%dT%H%M%SZ}.PT{lead}H.CONUS@4km.APCP.SFC.grb2"]},"humidity":{"url":"/srv/site/feeds/gfs","pattern":["gfs.{init:%Y%m%d}/{init:%H}/atmos/gfs.t{init:%H}z.pgrb2.0p25.f{lead:03}"]}}');
INSERT INTO "facts" VALUES('products','/srv/site/products');
INSERT INTO "facts" VALUES('time of precipitation','2026-12-21T17:59:57.930289+00:00');
INSERT INTO "facts" VALUES('time of product','2026-12-21T18:00:01.309656+00:00');
CREATE TABLE leads (
        init REAL NOT NULL,
        lead INTEGER NOT NULL,
        made_serial INTEGER,
        made_model TEXT,
        arrived_at REAL,
        staged TEXT,
        published TEXT,
        published_at REAL,
        needs_previous INTEGER,
        humidity_tried INTEGER NOT NULL DEFAULT 0,
        failed_serial INTEGER,
        failed_model TEXT,
        attempts INTEGER NOT NULL DEFAULT 0,
        retry_at REAL,
        error TEXT, made_calibration TEXT, made_method TEXT, failed_calibration TEXT,
        PRIMARY KEY (init, lead)
    );
INSERT INTO "leads" VALUES(1797832800.0,1,1,NULL,1.79787599793028903005e+09,NULL,'{"lead_hours":1,"method":"regression","reason":"no weights","weights":null,"calibration":{"name":"20261130T18Z-fitted-20261221T173638Z","file":"/srv/site/state/calibrations/20261130T18Z-fitted-20261221T173638Z.json","sha256":"22916f467d9dd6f9e45cc49ee392523da1ee5abf30d5bdff810cd9ecae653cc9"},"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261221/06/grid.hdo-graf_conus.20261221T070000Z.20261221T060000Z.PT1H.CONUS@4km.APCP.SFC.grb2","sha256":"702a98eaa6aeef88d0f1e35eddbbb74dcb8f358702bdb8e233c4dc1899a73737","size":2285,"ranges":[]}],"values_sha256":"0a9028ed3f0391f7bcb5ebb022036db47640beddd7d970e9ab836124827619f5"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261221/06/pqpf.20261221T06Z.f001.grib2","sha256":"e070aa26ef5abb0c28a351defca38d607d878875095b79aa5eafc01d4be99800","size":10034,"ranges":[]},{"key":"20261221/06/pqpf.20261221T06Z.f001.grib2.idx","sha256":"df84d6efd11a50df6551cfac9f263356fa7252bc2d15a1fe976ca57809de3419","size":442,"ranges":[]}]}',1.79787600130965590479e+09,NULL,0,NULL,NULL,0,NULL,NULL,'20261130T18Z-fitted-20261221T173638Z','regression',NULL);
CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    , calibration TEXT);
INSERT INTO "runs" VALUES(1797832800.0,NULL,0,0,'20261130T18Z-fitted-20261221T173638Z');
CREATE INDEX deliveries_by_run ON deliveries (feed, init);
CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
CREATE INDEX unsent_announcements ON announcements (channel, init) WHERE NOT is_sent;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',1);
COMMIT;
PRAGMA user_version = 3;
