description: >-
  Are the findings true on real backgrounds? Each world has the times and the places of a real set, paired at random,
  and in some a known influence is planted.
calibration:
  seed: 1
  workers: 2
  sets:  # docs/field.md says where the files come from.
    chicago: {file: Chicago/events.csv, region: Chicago/region.geojson}
    chicago_burglary: {file: real/chicago_burglary.csv.gz, options: --crs EPSG:26971}
    dc_gunfire: {file: real/dc_gunfire.csv.gz, options: --time Time --x X --y Y}
    clm_fires: {file: real/clm_fires.csv.gz, region: real/clm_fires.wkt, options: --time date}
    imdepi: {file: imdepi/cases.csv, region: imdepi/region.geojson}
  worlds:
    none:
      count: 25
      events: 5000
      backgrounds: &real [real:chicago, real:chicago_burglary, real:dc_gunfire, real:clm_fires, real:imdepi]
    planted: {count: 30, events: 5000, backgrounds: *real, influences: [excite20, delayed20]}
