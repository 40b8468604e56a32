description: >-
  Six earthquake catalogs under EarthquakeNPP's protocol, with one set of defaults. Both models are fitted on the
  training and validation years. The three SCEDC sets are one catalog above three magnitudes, and ComCat overlaps
  them, so the sets are not independent.
seeds: [0]
datasets:
  predictions: false
  benchmarks: [sanjac]
  files:  # Public catalogs: each is downloaded, unless a file lies at its path.
    scedc-30: &scedc
      file: data/.catalogs/SCEDC.csv.gz
      read: {mark: magnitude, region: data/.catalogs/SCEDC.geojson}
      least_mark: 2.95
      train_from: "1985-01-01"
      val_from: "2005-01-01"
      test_from: "2014-01-01"
      test_until: "2020-01-01"
      published: scedc_30
    scedc-25: {<<: *scedc, least_mark: 2.45, published: scedc_25}
    saltonsea:
      file: data/.catalogs/SaltonSea.csv.gz
      read: {mark: magnitude, region: data/.catalogs/SaltonSea.geojson}
      train_from: "2009-01-01"
      val_from: "2014-01-01"
      test_from: "2016-01-01"
      test_until: "2018-01-01"
      published: saltonsea_10
    comcat:
      file: data/.catalogs/ComCat.csv.gz
      read: {mark: magnitude, region: data/.catalogs/ComCat.geojson}
      train_from: "1981-01-01"
      val_from: "1998-01-01"
      test_from: "2007-01-01"
      test_until: "2020-01-17"
      published: comcat_25
    scedc-20: {<<: *scedc, least_mark: null, published: scedc_20}
models:
  kstpp: {model: kstpp, fit_on: train+val, seeds: [0, 1, 2]}
  etas: {model: etas, settings: {background: smoothed}, fit_on: train+val}
backtests:
  after-largest: {duration: 1d, after_largest: 20, delay: 1h, simulations: 200, csep: false}
  at-once: {duration: 1d, after_largest: 20, delay: 1s, simulations: 100, csep: false}
  comcat-days: {duration: 1d, windows: 100, simulations: 200, datasets: [comcat]}
  other-days:
    duration: 1d
    windows: 60
    simulations: 100
    csep: false
    datasets: [sanjac, scedc-30, scedc-25, saltonsea, scedc-20]
    models: [kstpp]
