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
INSERT INTO "deliveries" VALUES(3,'precipitation','20261223/12/grid.hdo-graf_conus.20261223T150000Z.20261223T120000Z.PT3H.CONUS@4km.APCP.SFC.grb2','2935-1798147818588351079-1798147818597319592',1798027200.0,1798038000.0,1.798147826061672926e+09,NULL,0);
INSERT INTO "deliveries" VALUES(4,'precipitation','20261223/12/grid.hdo-graf_conus.20261223T140000Z.20261223T120000Z.PT2H.CONUS@4km.APCP.SFC.grb2','2859-1798147831882935113-1798147831882935113',1798027200.0,1798034400.0,1.79814783218684411049e+09,NULL,0);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('time of first start','2026-12-24T21:30:26.047010+00:00');
INSERT INTO "facts" VALUES('reading','{"terrain":"/srv/site/feeds/terrain.grib2","precipitation":{"url":"/srv/site/feeds/graf","pattern":["{init:%Y%m%d}/{init:%H}/grid.hdo-graf_conus.{valid:%Y%m%dT%H%M%SZ}.{init:%Y%m%dT%H%M%SZ}.PT{lead}H.CONUS@4km.APCP.SFC.grb2"],"run_every":6,"run_lengths":[3]},"humidity":{"url":"/srv/site/feeds/gfs","pattern":["gfs.{init:%Y%m%d}/{init:%H}/atmos/gfs.t{init:%H}z.pgrb2.0p25.f{lead:03}"]}}');
INSERT INTO "facts" VALUES('products','/srv/site/products');
INSERT INTO "facts" VALUES('completeness','((3,), True)');
INSERT INTO "facts" VALUES('time of precipitation','2026-12-24T21:30:32.186844+00:00');
INSERT INTO "facts" VALUES('time of product','2026-12-24T21:30:37.395247+00:00');
INSERT INTO "facts" VALUES('time of complete run','2026-12-23T12:00:00+00:00');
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
        made_calibration TEXT,
        made_method TEXT,
        failed_calibration TEXT,
        period INTEGER NOT NULL DEFAULT 1,
        stored_serial INTEGER NOT NULL DEFAULT 0, withdrawn TEXT, not_in_file INTEGER,
        PRIMARY KEY (init, period, lead)
    );
INSERT INTO "leads" VALUES(1798027200.0,1,1,NULL,1.798147826061672926e+09,NULL,'{"lead_hours":1,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261223/12/grid.hdo-graf_conus.20261223T130000Z.20261223T120000Z.PT1H.CONUS@4km.APCP.SFC.grb2","sha256":"6ec69da777dc35b9a5216d1aded8e53dd27127cd8baf2996d80a2e95dce736ee","size":2586,"ranges":[]}],"values_sha256":"4062918cff09324d3b9fbcd7b74641b98908a86819a184156e4017af0e8cb189"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261223/12/pqpf.20261223T12Z.f001.grib2","sha256":"ffaf4d75a0306330e290732839118407fe30ab87125b012a36742c0d9a4c8964","size":8743,"ranges":[]},{"key":"20261223/12/pqpf.20261223T12Z.f001.grib2.idx","sha256":"527204ab56e1e77e6286ea6baa53eeefd932ec4a9ccbee3f65536d17b1a02542","size":442,"ranges":[]}]}',1.79814783143536591528e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,1,NULL,NULL);
INSERT INTO "leads" VALUES(1798027200.0,2,4,NULL,1.79814783218684411049e+09,NULL,'{"lead_hours":2,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261223/12/grid.hdo-graf_conus.20261223T140000Z.20261223T120000Z.PT2H.CONUS@4km.APCP.SFC.grb2","sha256":"34813970a178608eebcbfcf4f191b1982336d012c06d791e78375f0a19fce4ad","size":2859,"ranges":[]}],"values_sha256":"2a5f63469332579109ddeb12d28348934e708a7806f2d60b3cc4900d57d70187"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261223/12/pqpf.20261223T12Z.f002.grib2","sha256":"0b561e7cb5ed4e7dfb94ff5358370547badb85281d31103bba31ed4623183c4b","size":9617,"ranges":[]},{"key":"20261223/12/pqpf.20261223T12Z.f002.grib2.idx","sha256":"2ededec4af0ce19f084515a167824808b94c174109bdc11b4b56a66d073217aa","size":442,"ranges":[]}]}',1.79814783739524698255e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,5,NULL,NULL);
INSERT INTO "leads" VALUES(1798027200.0,3,3,NULL,1.798147826061672926e+09,NULL,'{"lead_hours":3,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261223/12/grid.hdo-graf_conus.20261223T150000Z.20261223T120000Z.PT3H.CONUS@4km.APCP.SFC.grb2","sha256":"10971a5584333cd80fb04d53827a4b9c4bd8e60244284786f636f1bb3e2a0f41","size":2935,"ranges":[]}],"values_sha256":"ec8ac2d32597c961a637e27ea8ce9ba184a716019f1d9341c1dc7e22db976517"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261223/12/pqpf.20261223T12Z.f003.grib2","sha256":"4367080449ea1f99452abd6707465926963057c3891c0c35d6067249f632fa9a","size":9246,"ranges":[]},{"key":"20261223/12/pqpf.20261223T12Z.f003.grib2.idx","sha256":"e2e94dffc1977df2f5edfa6a889aafd0831c33d446ba9c3b4a3ef9d3ff3687f6","size":442,"ranges":[]}]}',1.79814783157097291942e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,3,NULL,NULL);
INSERT INTO "leads" VALUES(1798027200.0,3,NULL,NULL,NULL,NULL,NULL,1.79814783167500805852e+09,NULL,0,5,NULL,3,1.79814783777769589419e+09,'the forecast has gone from precipitation.url',NULL,'reference',NULL,3,4,'a product inside it has changed: the forecast has gone from precipitation.url',NULL);
CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    , calibration TEXT);
INSERT INTO "runs" VALUES(1798027200.0,NULL,0,0,NULL);
CREATE TABLE total_calibrations (
        init REAL NOT NULL,
        period INTEGER NOT NULL,
        calibration TEXT NOT NULL,
        PRIMARY KEY (init, period)
    );
CREATE INDEX deliveries_by_run ON deliveries (feed, init);
CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
CREATE INDEX unsent_announcements ON announcements (channel, init) WHERE NOT is_sent;
CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
CREATE INDEX leads_to_withdraw ON leads (init) WHERE withdrawn IS NOT NULL AND published IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',4);
COMMIT;
PRAGMA user_version = 5;
