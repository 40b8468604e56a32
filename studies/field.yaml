description: >-
  Does the default hold on real files? Each is given to kstpp analyse with only the options that reading it needs.
field:  # docs/field.md says where the files come from.
  seeds: [0, 1, 2]
  workers: 2
  towns: [72000, 20000, 5000, 1000, 200]
  variants:
    softplus: {family: softplus}
    additive: {family: additive}
  sets:
    iraq_conflict:
      file: real/iraq_conflict.csv.gz
      region: real/iraq_conflict.geojson
      options: --type type
      seeds: [0]
      published: No share. Airstrikes may bring on more attacks (Papadogeorgou, Imai, Lyall and Li 2022)
      credit: The R package geocausal; MIT
    WHITE:
      file: real/WHITE.csv.gz
      region: real/WHITE.geojson
      options: --mark magnitude
      seeds: [0]
      credit: White, Ben-Zion and Vernon (2019), as in EarthquakeNPP; MIT
    Japan:
      file: real/Japan.csv.gz
      region: real/Japan.geojson
      options: --mark magnitude
      seeds: [0]
      credit: USGS ComCat, as in EarthquakeNPP; public domain
    swiss_quakes:
      file: real/swiss_quakes.csv.gz
      region: real/swiss_quakes.geojson
      options: --mark magnitude
      seeds: [0]
      published: A branching ratio of 0.58 from magnitude 2.3, worked out from the starting values of SED's etas
      credit: Swiss Seismological Service, in lmizrahi/etas; MIT
    sanjac:
      file: QTM/SanJac_catalog.csv
      options: --mark magnitude --region=-117,-116,33,34
      seeds: [0]
      credit: The QTM catalog (Ross, Trugman, Hauksson and Shearer 2019), as in EarthquakeNPP
    chicago_burglary:
      file: real/chicago_burglary.csv.gz
      options: --crs EPSG:26971
      seeds: [0]
      published: In January 2016, too many pairs within 200 m and a week, and none beyond (NearRepeat's vignette)
      credit: Ashby's Crime Open Database, in wsteenbeek/NearRepeat; GPL-3
    clm_fires:
      file: real/clm_fires.csv.gz
      region: real/clm_fires.wkt
      options: --time date
      credit: The R package spatstat.data; GPL-2 or later
    CentralItaly:
      file: real/CentralItaly.csv.gz
      region: real/CentralItaly.geojson
      options: --mark magnitude
      credit: HORUS (Lolli, Randazzo, Vannucci and Gasperini 2020), in ETAS.inlabru; GPL-2 or later
    dc_gunfire:
      file: real/dc_gunfire.csv.gz
      options: --time Time --x X --y Y
      published: Share 0.11, at about 72 m and 31 s, worked out from the output of Holbrook, Ji and Suchard (2022)
      credit: Public records of the District of Columbia, in andrewjholbrook/unknown_locs
    chicago: &chicago
      file: Chicago/events.csv
      region: Chicago/region.geojson
      published: BSTPP's triggers have scales of about 4 m (Laplace) and 150 m (Gaussian)
      credit: The City of Chicago's data portal, in imanring/BSTPP; GPL-3
    chicago-no-region: {<<: *chicago, region: null}
    italy_quakes:
      file: real/italy_quakes.csv.gz
      region: real/italy_quakes.geojson
      options: --mark mag
      published: Share 0.465 under ETAS (Jalilian 2019)
      credit: INGV's ISIDE, in the R package ETAS; GPL-2 or later
    groningen:
      file: real/groningen.csv.gz
      options: --mark Magnitude --crs EPSG:28992
      published: Share 0.27 ± 0.085, from the waits alone and for a shorter period (Post et al. 2021)
      credit: KNMI, in ddempsey/groningen; MIT
    fmd_cumbria:
      file: real/fmd_cumbria.csv.gz
      region: real/fmd_cumbria.wkt
      options: --time ReportedDay
      published: Clustering within 5 km and 10 days (Gabriel, Rowlingson and Diggle 2013)
      credit: The R package stpp, whose authors call the set illustrative; GPL-3
    imdepi:
      file: imdepi/cases.csv
      region: imdepi/region.geojson
      published: 0.22 and 0.10 offspring a case, by type, with a deviation of 16 km (Meyer, Elias and Höhle 2012)
      credit: The German Reference Centre for Meningococci, in the R package surveillance; GPL-2
    hagelloch:
      file: real/hagelloch.csv
      options: --time date
      published: 184 of the 188 cases have a putative infector, on average 10.4 days earlier
      credit: Pfeilsticker (1863) and Oesterle (1992), in the R package surveillance; GPL-2
