BEGIN TRANSACTION;
CREATE TABLE announcements (
        init REAL NOT NULL,
        channel TEXT NOT NULL,
        completed_at REAL NOT NULL,
        is_sent INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (init, channel)
    );
INSERT INTO "announcements" VALUES(1797854400.0,'webhook',1797855000.0,0);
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
INSERT INTO "deliveries" VALUES(6,'humidity','gfs.20261221/12/atmos/gfs.t12z.pgrb2.0p25.f006','1551-1797856162808743614-1797856162808743614',1797854400.0,1797876000.0,1.79785616384090709682e+09,NULL,0);
INSERT INTO "deliveries" VALUES(37,'precipitation','20261221/12/grid.hdo-graf_conus.20261221T180000Z.20261221T120000Z.PT6H.CONUS@4km.APCP.SFC.grb2','20871-1797856162841995346-1797856162841995346',1797854400.0,1797876000.0,1.79785616389898800842e+09,NULL,0);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('time of first start','2026-12-21T12:29:23.694200+00:00');
INSERT INTO "facts" VALUES('reading','{"terrain":"/srv/demo/feeds/terrain.grib2","precipitation":{"url":"/srv/demo/feeds/graf","pattern":["{init:%Y%m%d}/{init:%H}/grid.hdo-graf_conus.{valid:%Y%m%dT%H%M%SZ}.{init:%Y%m%dT%H%M%SZ}.PT{lead}H.CONUS@4km.APCP.SFC.grb2"],"run_every":6},"humidity":{"url":"/srv/demo/feeds/gfs","pattern":["gfs.{init:%Y%m%d}/{init:%H}/atmos/gfs.t{init:%H}z.pgrb2.0p25.f{lead:03}"]}}');
INSERT INTO "facts" VALUES('products','/srv/demo/products');
INSERT INTO "facts" VALUES('problems','[]');
INSERT INTO "facts" VALUES('trained until','2026-12-21T12:29:23.828550+00:00');
INSERT INTO "facts" VALUES('time of humidity','2026-12-21T12:29:24.668259+00:00');
INSERT INTO "facts" VALUES('time of precipitation','2026-12-21T12:29:24.716056+00:00');
INSERT INTO "facts" VALUES('time of product','2026-12-21T12:29:36.434716+00:00');
INSERT INTO "facts" VALUES('time of complete run','2026-12-21T12:00:00+00:00');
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
        error TEXT,
        PRIMARY KEY (init, lead)
    );
INSERT INTO "leads" VALUES(1797854400.0,6,37,'2026-12',1.79785616389898800842e+09,NULL,'{"lead_hours":6,"method":"network","reason":null,"weights":{"model":"2026-12","file":"/srv/demo/state/models/versions/2026-12/lead006.safetensors","sha256":"68b767cdb11339e79133a83a34711c2bb284cca118dd2116435e276531179946","lead_hours":6},"engine":"openvino-cpu-float32","precipitation":{"url":"/srv/demo/feeds/graf","files":[{"key":"20261221/12/grid.hdo-graf_conus.20261221T180000Z.20261221T120000Z.PT6H.CONUS@4km.APCP.SFC.grb2","sha256":"735aefc4956a3db69b938efe47dd15cba2f8b078e3a62bb9df3ce27ec1ebd30a","size":20871,"ranges":[]}],"values_sha256":"725617dac3735069cd9fff1ad823bfd72eb59ca6cb1346876b38889ba1ca7fb9"},"terrain":{"url":"/srv/demo/feeds","files":[{"key":"terrain.grib2","sha256":"f01a0c9254fbb1db8e432ec8fed8c18aeb4f90cce13f64bb5257b3e8a4aa373d","size":21780,"ranges":[]}],"values_sha256":"2c6c8967239793450dcbbf7b8353b57f2b4bc2fac3cf950795f895ed75f31b95"},"humidity":{"url":"/srv/demo/feeds/gfs","files":[{"key":"gfs.20261221/12/atmos/gfs.t12z.pgrb2.0p25.f006","sha256":"b738536253877406fd8e901ba98fdaf04a0c5c8c7a2672ae9a006d70346d9de3","size":1551,"ranges":[]}],"values_sha256":"906adba68888b4f1e7d95b3ec9f2ad5edba712ee8e0ca7de88445cee9d1c8866"},"gfs_cycle":"2026-12-21T12:00:00Z","thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[10,50,90],"mean":true,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261221/12/pqpf.20261221T12Z.f006.grib2","sha256":"42acbcfe1ee6e1f49bae15e3bc14ab2eff50c1827d5330c58d96d912de04a953","size":358708,"ranges":[]},{"key":"20261221/12/pqpf.20261221T12Z.f006.grib2.idx","sha256":"d4ad6c93e2b36fff3d0d3a5afbf1a1077dc39a056ea884fe4b4b2d16b26724d8","size":695,"ranges":[]},{"key":"20261221/12/pqpf.20261221T12Z.f006.nc","sha256":"b9deb380210848fa07f36e40cc68cb9861207c557681d05c73213adb417c604a","size":1447776,"ranges":[]}]}',1.79785616859593892096e+09,NULL,0,NULL,NULL,0,NULL,NULL);
CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    );
INSERT INTO "runs" VALUES(1797854400.0,'2026-12',0,0);
CREATE INDEX deliveries_by_run ON deliveries (feed, init);
CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
CREATE INDEX unsent_announcements ON announcements (channel, init) WHERE NOT is_sent;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',96);
COMMIT;
PRAGMA user_version = 2;
