description: >-
  Eleven earthquake catalogs, with one set of defaults. Seven are Californian and follow EarthquakeNPP's protocol; the others
  are of Japan, Italy and Switzerland. All models are fitted on the training and validation years. The three SCEDC sets are one
  catalog above three magnitudes, ComCat overlaps them, and white covers the fault of sanjac, so the sets are not independent.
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
    white:
      file: data/.catalogs/real/WHITE.csv.gz
      read: {mark: magnitude, region: data/.catalogs/real/WHITE.geojson}
      train_from: "2009-01-01"
      val_from: "2014-01-01"
      test_from: "2017-01-01"
      test_until: "2021-01-01"
      published: white_06
    japan:
      file: data/.catalogs/real/Japan.csv.gz
      read: {mark: magnitude, region: data/.catalogs/real/Japan.geojson}
      val_from: "2007-01-01"
      test_from: "2011-01-01"
    central-italy:
      file: data/.catalogs/real/CentralItaly.csv.gz
      read: {mark: magnitude, region: data/.catalogs/real/CentralItaly.geojson}
      val_from: "2013-01-01"
      test_from: "2016-01-01"
    italy:
      file: data/.catalogs/real/italy_quakes.csv.gz
      read: {mark: mag, region: data/.catalogs/real/italy_quakes.geojson}
      val_from: "2011-01-01"
      test_from: "2012-01-01"
    swiss:
      file: data/.catalogs/real/swiss_quakes.csv.gz
      read: {mark: magnitude, region: data/.catalogs/real/swiss_quakes.geojson}
      least_mark: 2.25  # Its makers' completeness from 1997 on.
      train_from: "1997-01-01"
      val_from: "2010-01-01"
      test_from: "2014-01-01"
models:
  kstpp: {model: kstpp, fit_on: train+val}
  etas: {model: etas, settings: {background: smoothed}, fit_on: train+val}
  etas-missed: {model: etas, settings: {background: smoothed, detection: true}, fit_on: train+val}
backtests:
  after-largest: &largest
    duration: 1d
    after_largest: 20
    delay: 1h
    simulations: 200
    csep: false
    datasets: [sanjac, scedc-30, scedc-25, saltonsea, comcat, scedc-20]
    models: [kstpp, etas]
  at-once: {<<: *largest, delay: 1s, simulations: 100}
  after-italian: {<<: *largest, after_largest: 8, datasets: [central-italy, italy]}
  comcat-days: {duration: 1d, windows: 100, simulations: 200, datasets: [comcat], models: [kstpp, etas]}
  other-days:
    duration: 1d
    windows: 60
    simulations: 100
    csep: false
    datasets: [sanjac, scedc-30, scedc-25, saltonsea, scedc-20]
    models: [kstpp]
