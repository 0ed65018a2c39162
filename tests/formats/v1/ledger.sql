BEGIN TRANSACTION;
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
INSERT INTO "deliveries" VALUES(1,'humidity','gfs.20261221/00/atmos/gfs.t00z.pgrb2.0p25.f001','1674-1797830959392248358-1797830959392248358',1797811200.0,1797814800.0,1.79783096158190202717e+09,NULL,0);
INSERT INTO "deliveries" VALUES(49,'precipitation','20261221/00/grid.hdo-graf_conus.20261221T010000Z.20261221T000000Z.PT1H.CONUS@4km.APCP.SFC.grb2','17837-1797830959435617281-1797830959435617281',1797811200.0,1797814800.0,1.79783096165095090867e+09,NULL,0);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('products','/srv/pqpf/products');
INSERT INTO "facts" VALUES('trained until','2026-12-21T05:29:21.564928+00:00');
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
INSERT INTO "leads" VALUES(1797811200.0,1,49,'2026-12',1.79783096165095090867e+09,NULL,'{"lead_hours":1,"method":"network","reason":null,"weights":{"model":"2026-12","file":"/srv/pqpf/state/models/versions/2026-12/lead006.safetensors","sha256":"ffc26a12a20a5c5b337f0a865fb33a8b2247fd34a88b1eae53f10eda6094d639","lead_hours":6},"engine":"openvino-cpu-float32","precipitation":{"url":"/srv/pqpf/feeds/graf","files":[{"key":"20261221/00/grid.hdo-graf_conus.20261221T010000Z.20261221T000000Z.PT1H.CONUS@4km.APCP.SFC.grb2","sha256":"232cc0653a89057f728bc2918de71e6792e341c58e317a7176d77833f9994bb1","size":17837}],"values_sha256":"af36a8acb242bac1cf28b36c55638346786cf1e89dc26a28602cf0b47107973c"},"terrain":{"url":"/srv/pqpf/feeds","files":[{"key":"terrain.grib2","sha256":"f01a0c9254fbb1db8e432ec8fed8c18aeb4f90cce13f64bb5257b3e8a4aa373d","size":21780}],"values_sha256":"2c6c8967239793450dcbbf7b8353b57f2b4bc2fac3cf950795f895ed75f31b95"},"humidity":{"url":"/srv/pqpf/feeds/gfs","files":[{"key":"gfs.20261221/00/atmos/gfs.t00z.pgrb2.0p25.f001","sha256":"1d4f01340ab1accc354dba26aa43215ca59ceb41211a527e45cd220b14647d31","size":1674}],"values_sha256":"407443d4d91341c2c89b80cd6f58f87e83b94d20ffd5ce26512e6b5b5164e1bc"},"gfs_cycle":"2026-12-21T00:00:00Z","thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","simulated":true,"notes":[],"products":[{"key":"20261221/00/pqpf.20261221T00Z.f001.grib2","sha256":"087f5899b8e4b390b4098f6bffa5cd481d0009aace88a59be2326d8748f53ef4","size":194742}]}',1797830966.19342,NULL,0,NULL,NULL,0,NULL,NULL);
CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    );
INSERT INTO "runs" VALUES(1797811200.0,'2026-12',0,0);
CREATE INDEX deliveries_by_run ON deliveries (feed, init);
CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',96);
COMMIT;
PRAGMA user_version = 1;
