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
INSERT INTO "deliveries" VALUES(1,'precipitation','20261224/00/grid.hdo-graf_conus.20261224T010000Z.20261224T000000Z.PT1H.CONUS@4km.APCP.SFC.grb2','2601-1798111555915204405-1798111555915204405',1798070400.0,1798074000.0,1.79811156485189390175e+09,NULL,0);
INSERT INTO "deliveries" VALUES(2,'precipitation','20261224/00/grid.hdo-graf_conus.20261224T020000Z.20261224T000000Z.PT2H.CONUS@4km.APCP.SFC.grb2','2666-1798111555924402490-1798111555924402490',1798070400.0,1798077600.0,1.79811156485189390175e+09,NULL,0);
INSERT INTO "deliveries" VALUES(3,'precipitation','20261224/00/grid.hdo-graf_conus.20261224T030000Z.20261224T000000Z.PT3H.CONUS@4km.APCP.SFC.grb2','2559-1798111555939030222-1798111555939030222',1798070400.0,1798081200.0,1.79811156485189390175e+09,NULL,0);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('time of first start','2026-12-24T11:26:04.837739+00:00');
INSERT INTO "facts" VALUES('reading','{"terrain":"/srv/site/feeds/terrain.grib2","precipitation":{"url":"/srv/site/feeds/graf","pattern":["{init:%Y%m%d}/{init:%H}/grid.hdo-graf_conus.{valid:%Y%m%dT%H%M%SZ}.{init:%Y%m%dT%H%M%SZ}.PT{lead}H.CONUS@4km.APCP.SFC.grb2"],"run_lengths":[3]},"humidity":{"url":"/srv/site/feeds/gfs","pattern":["gfs.{init:%Y%m%d}/{init:%H}/atmos/gfs.t{init:%H}z.pgrb2.0p25.f{lead:03}"]}}');
INSERT INTO "facts" VALUES('products','/srv/site/products');
INSERT INTO "facts" VALUES('completeness','((3,), True)');
INSERT INTO "facts" VALUES('time of precipitation','2026-12-24T11:26:04.851894+00:00');
INSERT INTO "facts" VALUES('time of product','2026-12-24T11:26:09.644169+00:00');
INSERT INTO "facts" VALUES('time of complete run','2026-12-24T00:00:00+00:00');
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
        stored_serial INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (init, period, lead)
    );
INSERT INTO "leads" VALUES(1798070400.0,1,1,NULL,1.79811156485189390175e+09,NULL,'{"lead_hours":1,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261224/00/grid.hdo-graf_conus.20261224T010000Z.20261224T000000Z.PT1H.CONUS@4km.APCP.SFC.grb2","sha256":"4ff57bebf1dcc15409f33e39d38805211654fd9ce4cecee6660987ed14fd88d8","size":2601,"ranges":[]}],"values_sha256":"2205f37610fa43a1e1cafc187a6b5e14de9ab344b228a2c82fec9f4f493f195e"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261224/00/pqpf.20261224T00Z.f001.grib2","sha256":"329097fcc7d62e0473d235eab94ae9f5ff4878f35faea8e1d81ccd7390924c22","size":10226,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f001.grib2.idx","sha256":"0d738dbeb4e65131b1d9f10ec82290dc1bde17cac1868e30b593480394ea236f","size":442,"ranges":[]}]}',1.79811156688063907621e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,1);
INSERT INTO "leads" VALUES(1798070400.0,2,2,NULL,1.79811156485189390175e+09,NULL,'{"lead_hours":2,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261224/00/grid.hdo-graf_conus.20261224T020000Z.20261224T000000Z.PT2H.CONUS@4km.APCP.SFC.grb2","sha256":"2cc13f965f83b3a2d16fad057f80296b5e15baf376f8f565528dbf9411d2ff2f","size":2666,"ranges":[]}],"values_sha256":"1906f004f10e9621d4438e8a2dcb90849926a626911c9e4a4e6a1d2b34f6f21b"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261224/00/pqpf.20261224T00Z.f002.grib2","sha256":"bcf8afedf72f1515d4f6234b504c106378dda9dcff30e7f6fa5685229c1226ef","size":10600,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f002.grib2.idx","sha256":"e88138377540517e9b8d2d07aecf7eb1e3db2c86f9de9f332feb88b43ece109b","size":442,"ranges":[]}]}',1.7981115668993120193e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,2);
INSERT INTO "leads" VALUES(1798070400.0,3,3,NULL,1.79811156485189390175e+09,NULL,'{"lead_hours":3,"method":"reference","reason":"no weights","weights":null,"calibration":null,"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261224/00/grid.hdo-graf_conus.20261224T030000Z.20261224T000000Z.PT3H.CONUS@4km.APCP.SFC.grb2","sha256":"6153c01f52a01b441ad139981724509637e6c6719c5e39beb7bba80f42fb9c1f","size":2559,"ranges":[]}],"values_sha256":"7ddd86f65b70a2e1becb879af3abbe752113c8dc2c55a421790225b30a259307"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":[],"products":[{"key":"20261224/00/pqpf.20261224T00Z.f003.grib2","sha256":"dcb90ad7cdef3dc54a65a793dfa0c477e8a9d084494bf6343c68c482a1b4fb8a","size":9350,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f003.grib2.idx","sha256":"a0d1a63d221e72dbc6436d8774cb3730829abcc7c3d97f3cc9f1a2b99f393679","size":442,"ranges":[]}]}',1.79811156694034290316e+09,NULL,0,NULL,NULL,0,NULL,NULL,NULL,'reference',NULL,1,3);
INSERT INTO "leads" VALUES(1798070400.0,3,3,NULL,NULL,NULL,'{"lead_hours":3,"period_hours":3,"method":"regression","reason":null,"weights":null,"calibration":{"name":"20261223T18Z-fitted-20261224T101829Z.acc03h","file":"/srv/site/state/calibrations/20261223T18Z-fitted-20261224T101829Z.acc03h.json","sha256":"4e10f260e2705e0ed67c0c42a80c1b5c3bbe60d18614cf0edafcdd335266bbe0"},"engine":null,"precipitation":{"url":"/srv/site/feeds/graf","files":[{"key":"20261224/00/grid.hdo-graf_conus.20261224T010000Z.20261224T000000Z.PT1H.CONUS@4km.APCP.SFC.grb2","sha256":"4ff57bebf1dcc15409f33e39d38805211654fd9ce4cecee6660987ed14fd88d8","size":2601,"ranges":[]},{"key":"20261224/00/grid.hdo-graf_conus.20261224T020000Z.20261224T000000Z.PT2H.CONUS@4km.APCP.SFC.grb2","sha256":"2cc13f965f83b3a2d16fad057f80296b5e15baf376f8f565528dbf9411d2ff2f","size":2666,"ranges":[]},{"key":"20261224/00/grid.hdo-graf_conus.20261224T030000Z.20261224T000000Z.PT3H.CONUS@4km.APCP.SFC.grb2","sha256":"6153c01f52a01b441ad139981724509637e6c6719c5e39beb7bba80f42fb9c1f","size":2559,"ranges":[]}],"values_sha256":"601fe4f17f7f446eaf27dec2ed2992fb22fb81e77d8fe855b2cba35dfc858434"},"terrain":{"url":"/srv/site/feeds","files":[{"key":"terrain.grib2","sha256":"42c5a931babc8007be68e860a2c6111545da493da8159fa90517a43d0e50aec2","size":5448,"ranges":[]}],"values_sha256":"1e884907cf53cd3043966a0d80a37260a7509060847706b34e8ad986fbd3da30"},"humidity":null,"gfs_cycle":null,"thresholds_mm":[0.25,1.0,2.5,5.0,10.0,25.0],"centre":255,"packing":"complex","percentiles":[],"mean":false,"omitted":[],"simulated":true,"notes":["the calibration was fitted at 3.0 km, used at 4.0 km"],"parts":[{"key":"20261224/00/pqpf.20261224T00Z.f001.grib2","sha256":"329097fcc7d62e0473d235eab94ae9f5ff4878f35faea8e1d81ccd7390924c22","size":10226,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f002.grib2","sha256":"bcf8afedf72f1515d4f6234b504c106378dda9dcff30e7f6fa5685229c1226ef","size":10600,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f003.grib2","sha256":"dcb90ad7cdef3dc54a65a793dfa0c477e8a9d084494bf6343c68c482a1b4fb8a","size":9350,"ranges":[]}],"products":[{"key":"20261224/00/pqpf.20261224T00Z.f003.acc03h.grib2","sha256":"6e4e74f7286f60644f8b2e72fce4ff3a1dc68d67b7edcccd82641eaaab479754","size":14787,"ranges":[]},{"key":"20261224/00/pqpf.20261224T00Z.f003.acc03h.grib2.idx","sha256":"74544c13d1875781abc83d4804579bc115a5a8b7eaaee060fde70187d17b50fe","size":444,"ranges":[]}]}',1.79811156964416909214e+09,NULL,0,NULL,NULL,0,NULL,NULL,'20261223T18Z-fitted-20261224T101829Z.acc03h','regression',NULL,3,4);
CREATE TABLE runs (
        init REAL PRIMARY KEY,
        model TEXT,
        manifest_due INTEGER NOT NULL DEFAULT 0,
        passed_over INTEGER NOT NULL DEFAULT 0
    , calibration TEXT);
INSERT INTO "runs" VALUES(1798070400.0,NULL,0,0,NULL);
CREATE TABLE total_calibrations (
        init REAL NOT NULL,
        period INTEGER NOT NULL,
        calibration TEXT NOT NULL,
        PRIMARY KEY (init, period)
    );
INSERT INTO "total_calibrations" VALUES(1798070400.0,3,'20261223T18Z-fitted-20261224T101829Z.acc03h');
CREATE INDEX deliveries_by_run ON deliveries (feed, init);
CREATE INDEX runs_with_manifest_due ON runs (init) WHERE manifest_due;
CREATE INDEX unsent_announcements ON announcements (channel, init) WHERE NOT is_sent;
CREATE INDEX staged_leads ON leads (init) WHERE staged IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',3);
COMMIT;
PRAGMA user_version = 4;
