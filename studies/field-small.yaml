description: The smaller sets of the field study, with one seed, for use while the model is being changed.
field:
  workers: 2
  towns: [5000, 200]
  sets:
    dc_gunfire:
      file: real/dc_gunfire.csv.gz
      options: --time Time --x X --y Y
      published: Share 0.11, at about 72 m and 31 s, worked out from the output of Holbrook, Ji and Suchard (2022)
      credit: Public records of the District of Columbia, in andrewjholbrook/unknown_locs
    chicago:
      file: Chicago/events.csv
      region: Chicago/region.geojson
      published: BSTPP's triggers have scales of about 4 m (Laplace) and 150 m (Gaussian)
      credit: The City of Chicago's data portal, in imanring/BSTPP; GPL-3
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
