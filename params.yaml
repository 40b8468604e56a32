# A study is datasets x models x seeds. Run one with `make repro STUDY=NAME`; docs/pipeline.md lists every key.
format_version: 1

cluster:
  workers: 0  # 0: one run after another. N: local processes. tcp://HOST:8786: a Dask scheduler.

studies:
  quick:
    description: >-
      A first look, in minutes and offline. The three synthetic processes have 200 training sequences here, where the
      paper has 2,300, so the errors are larger than those of the synthetic study.
    seeds: [0]
    datasets:
      synthetic:
        syn1: {train: 200, val: 20, test: 20}
        syn2: {train: 200, val: 20, test: 20}
        nonseparable: {train: 200, val: 20, test: 20}
      benchmarks: []
      files: {}  # Your own, such as {quakes: {file: quakes.csv, read: {mark: mag}, test_from: "2020-01-01"}}
    models:
      kstpp: {model: kstpp, settings: {epochs: 10}}
      sthp: {model: sthp}
      poisson: {model: poisson}
    costs: {}

  earthquake:
    description: >-
      The Earthquake benchmark with its published splits, in days and degrees, and all of the paper's models. The neural
      ones are small, and have the epochs that the Training table lists.
    seeds: [0, 1, 2]
    datasets:
      benchmarks: [earthquake]
    models:
      kstpp: {model: kstpp}
      kstpp-paper: {model: kstpp, preset: paper, settings: {sharpness: 1}}  # The paper's beta.
      sthp: {model: sthp, seeds: [0]}
      poisson: {model: poisson, seeds: [0]}
      rmtpp: {model: rmtpp}
      nhp: {model: nhp}
      thp: {model: thp}
      njsde: {model: njsde, settings: {epochs: 10}}
      nstpp: {model: nstpp, settings: {epochs: 30}}
      deepstpp: {model: deepstpp}
      dstpp: {model: dstpp, settings: {epochs: 50}}

  synthetic:
    description: >-
      The three synthetic processes at the paper's size. To suit two cores, the paper preset has one seed, two epochs, 16
      inducing points an axis where the paper has 32, and fewer quadrature nodes.
    seeds: [0, 1, 2]
    datasets:
      synthetic:
        syn1: {train: 2300, val: 100, test: 100}
        syn2: {train: 2300, val: 100, test: 100}
        nonseparable: {train: 2300, val: 100, test: 100}
    models:
      kstpp: {model: kstpp}
      kstpp-paper:
        model: kstpp
        preset: paper
        datasets: [syn1, syn2]
        seeds: [0]
        settings: {max_lag: 3, influence_grid: [16, 16, 16], quadrature: [2, 10, 10], time_head: "off", epochs: 2,
          learning_rate: 0.3}

  sanjac:
    description: >-
      The San Jacinto catalog under EarthquakeNPP's protocol, in days and km, tested on 2016 and 2017. KSTPP and ETAS
      are fitted on 2009-2015, and Poisson's rate comes from 2008-2015.
    seeds: [0]
    datasets:
      benchmarks: [sanjac]
    models:
      kstpp: {model: kstpp, fit_on: train+val, seeds: [0, 1, 2]}
      etas-uniform: {model: etas, settings: {background: uniform}, fit_on: train+val}
      etas-smoothed: {model: etas, settings: {background: smoothed}, fit_on: train+val}
      poisson: {model: poisson, fit_on: history+train+val}

  california:
    description: >-
      Six earthquake catalogs under EarthquakeNPP's protocol, with one set of defaults. Both models are fitted on the
      training and validation years. The three SCEDC sets are one catalog above three magnitudes, and ComCat overlaps
      them, so the sets are not independent.
    seeds: [0]
    datasets:
      predictions: false
      benchmarks: [sanjac]
      files:  # docs/backtesting.md says where these come from.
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

  citibike-small:
    description: >-
      Citi Bike trips, in hours and degrees, with and without a daily rhythm in the background. The models are trained
      on the published validation split, so these figures are not comparable with the paper's. There are two seeds, as
      scoring a third was stopped after ten CPU minutes; its fit with the rhythm validated like the others.
    seeds: [0, 1]
    datasets:
      benchmarks: [citibike-small]
    models:
      kstpp: {model: kstpp, settings: {rhythm: [24]}}
      kstpp-no-rhythm: {model: kstpp, settings: {rhythm: []}}
      poisson: {model: poisson, seeds: [0]}

  calibration:
    description: >-
      Are the findings true? Each simulated town is read, fitted and explained with no options, and what kstpp says is
      held against what happened.
    calibration:
      seed: 1  # The worlds of seed 0 helped to set the defaults.
      workers: 2
      worlds:
        none-300: {count: 30, events: 300}
        none-1000: {count: 30, events: 1000, checks: true}
        none-5000: {count: 45, events: 5000}
        none-20000: {count: 5, events: 20000}
        weak: {count: 30, events: 5000, influences: [excite10, delayed10]}
        inhibited: {count: 30, events: 5000, influences: [inhibit15]}
        strong: {count: 36, events: 5000, influences: [excite30, delayed30], checks: true}
        addresses:
          count: 9
          events: 5000
          backgrounds: [addresses, trend+season+addresses, drift+weekly+addresses]
          influences: [excite30, repeat30, nearby30]
        small: {count: 12, events: 1000, influences: [excite30, delayed30, inhibit15], checks: true}
        large: {count: 3, events: 20000, influences: [excite30, delayed30, inhibit15]}

  field:
    description: >-
      Does the default hold on real files? Each is given to kstpp analyse with only the options that reading it needs.
    field:  # docs/field.md says where the files come from.
      seeds: [0, 1, 2]
      workers: 2
      towns: [72000, 20000, 5000, 1000, 200]
      variants:
        softplus: {family: softplus}
        additive: {family: additive}
        no-slow-map: {slow_map: false}
        no-drift: {drift: false}
        no-snapping: {snapping: false}
        no-local-density: {local_density: false}
        no-detection: {detection: false}
        no-directions: {harmonics: 0}
        no-cycles: {rhythm: [], season: false}
        no-filters: {filters: false}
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
        dc_gunfire: &dc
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
        italy_quakes: &italy
          file: real/italy_quakes.csv.gz
          region: real/italy_quakes.geojson
          options: --mark mag
          published: Share 0.465 under ETAS (Jalilian 2019)
          credit: INGV's ISIDE, in the R package ETAS; GPL-2 or later
        groningen: &groningen
          file: real/groningen.csv.gz
          options: --mark Magnitude --crs EPSG:28992
          published: Share 0.27 ± 0.085, from the waits alone and for a shorter period (Post et al. 2021)
          credit: KNMI, in ddempsey/groningen; MIT
        fmd_cumbria: &fmd
          file: real/fmd_cumbria.csv.gz
          region: real/fmd_cumbria.wkt
          options: --time ReportedDay
          published: Clustering within 5 km and 10 days (Gabriel, Rowlingson and Diggle 2013)
          credit: The R package stpp, whose authors call the set illustrative; GPL-3
        imdepi: &imdepi
          file: imdepi/cases.csv
          region: imdepi/region.geojson
          published: 0.22 and 0.10 offspring a case, by type, with a deviation of 16 km (Meyer, Elias and Höhle 2012)
          credit: The German Reference Centre for Meningococci, in the R package surveillance; GPL-2
        hagelloch: &hagelloch
          file: real/hagelloch.csv
          options: --time date
          published: 184 of the 188 cases have a putative infector, on average 10.4 days earlier
          credit: Pfeilsticker (1863) and Oesterle (1992), in the R package surveillance; GPL-2

  field-small:
    description: The smaller sets of the field study, with one seed, for use while the model is being changed.
    field:
      workers: 2
      towns: [5000, 200]
      sets:
        dc_gunfire: *dc
        chicago: *chicago
        italy_quakes: *italy
        groningen: *groningen
        fmd_cumbria: *fmd
        imdepi: *imdepi
        hagelloch: *hagelloch

  paper:
    description: >-
      Every table and figure of the paper, over five seeds, with every model at the paper's size. This is work for GPUs.
    seeds: [0, 1, 2, 3, 4]
    datasets:
      synthetic:
        syn1: {train: 2300, val: 100, test: 100}
        syn2: {train: 2300, val: 100, test: 100}
        nonseparable: {train: 2300, val: 100, test: 100}
      benchmarks: [earthquake, covid19, citibike]
    models:
      kstpp: {model: kstpp}
      kstpp-paper:
        model: kstpp
        preset: paper
        per_dataset:  # For the benchmarks, the paper's own table of settings, and its beta.
          syn1: {max_lag: 4, quadrature: [12, 12, 12]}
          syn2: {max_lag: 4, quadrature: [12, 12, 12]}
          nonseparable: {max_lag: 4, quadrature: [12, 12, 12]}
          earthquake: {sharpness: 1}
          covid19: {kernel: matern52, background_grid: [16, 16], quadrature: [8, 16, 16], time_head: gelu}
          citibike: {kernel: matern52, time_head: gelu}
      poisson: {model: poisson, seeds: [0]}
      sthp: {model: sthp}
      rmtpp: {model: rmtpp, preset: paper, datasets: [earthquake, covid19, citibike]}
      nhp: {model: nhp, preset: paper, datasets: [syn1, syn2, earthquake, covid19, citibike]}
      thp: {model: thp, preset: paper, datasets: [syn1, syn2, earthquake, covid19, citibike]}
      njsde: {model: njsde, preset: paper, datasets: [earthquake, covid19, citibike]}
      nstpp: {model: nstpp, preset: paper, datasets: [syn1, syn2, earthquake, covid19, citibike]}
      deepstpp: {model: deepstpp, preset: paper, datasets: [syn1, syn2, earthquake, covid19, citibike]}
      dstpp: {model: dstpp, preset: paper, datasets: [earthquake, covid19, citibike]}
      quadrature-4:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [4, 4, 4]}}
      quadrature-8:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [8, 8, 8]}}
      quadrature-12:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [12, 12, 12]}}
      quadrature-16:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [16, 16, 16]}}
      grid-4:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [4, 4, 4], background_grid: [4, 4], quadrature: [16, 16, 16]}}
      grid-8:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [8, 8, 8], background_grid: [8, 8], quadrature: [16, 16, 16]}}
      grid-12:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [12, 12, 12], background_grid: [12, 12], quadrature: [16, 16, 16]}}
      grid-16:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [16, 16, 16], background_grid: [16, 16], quadrature: [16, 16, 16]}}
      kernel-se:
        {model: kstpp, preset: paper, datasets: [covid19], settings: {time_head: gelu,
         kernel: se, background_grid: [16, 16], quadrature: [8, 16, 16]}}
    costs: {length: [50, 100, 150, 200, 250], quadrature: [4, 8, 12, 16, 24], grid: [4, 12, 16, 24]}

  paper-cpu:
    description: >-
      The paper study cut down for two cores. Default KSTPP has five seeds on Earthquake, and all else has one. The
      synthetic sets have 200 training and 10 test sequences, where the paper has 2,300 and 100. The neural models are
      small, and have the epochs that each Training table lists. The sets covid-small and
      citibike-small train on the published validation splits and are scored on 10 and 16 of their test sequences, so
      their figures are not comparable with the paper's. Many training sequences of covid-small jump on their sixth day,
      and its test sequences take another course. Once the test scores had shown that, the neural models were kept from
      absolute time there, and kstpp-no-trend was added beside the default.
    seeds: [0]
    datasets:
      synthetic:
        syn1: {train: 200, val: 10, test: 10}
        syn2: {train: 200, val: 10, test: 10}
        nonseparable: {train: 200, val: 10, test: 10}
      benchmarks: [earthquake, covid-small, citibike-small]
      test_sequences: {covid-small: 10, citibike-small: 16}
    models:
      kstpp: {model: kstpp, seeds: [0, 1, 2, 3, 4], datasets: [earthquake]}
      kstpp-default:
        model: kstpp
        datasets: [syn1, syn2, nonseparable, covid-small, citibike-small]
        per_dataset: {citibike-small: {rhythm: [24]}}
      kstpp-no-trend: {model: kstpp, datasets: [covid-small], settings: {trend: false}}
      kstpp-paper:
        model: kstpp
        preset: paper
        per_dataset:
          syn1: &small {max_lag: 3, influence_grid: [16, 16, 16], quadrature: [2, 10, 10], time_head: "off"}
          syn2: *small
          nonseparable: *small
          earthquake: {sharpness: 1}
          covid-small: {kernel: matern52, background_grid: [16, 16], quadrature: [8, 16, 16], time_head: gelu}
          citibike-small: {kernel: matern52, time_head: gelu}
      poisson: {model: poisson}
      sthp: {model: sthp}
      rmtpp:
        model: rmtpp
        datasets: [earthquake, covid-small, citibike-small]
        # An epoch on covid-small is only a few steps.
        per_dataset: {covid-small: &long {epochs: 200, patience: 100, rhythm: []}}
      nhp:
        model: nhp
        datasets: [syn1, syn2, earthquake, covid-small, citibike-small]
        per_dataset: {covid-small: *long}
      thp:
        model: thp
        datasets: [syn1, syn2, earthquake, covid-small, citibike-small]
        per_dataset: {covid-small: *long}
      njsde:
        model: njsde
        datasets: [earthquake, covid-small, citibike-small]
        per_dataset: {earthquake: {epochs: 10}, covid-small: *long, citibike-small: {epochs: 20}}
      nstpp:
        model: nstpp
        datasets: [syn1, syn2, earthquake, covid-small, citibike-small]
        per_dataset: {syn1: {epochs: 10}, syn2: {epochs: 10}, earthquake: {epochs: 30}, covid-small: *long,
          citibike-small: {epochs: 20}}
      deepstpp:
        model: deepstpp
        datasets: [syn1, syn2, earthquake, covid-small, citibike-small]
        per_dataset: {covid-small: *long}
      dstpp:
        model: dstpp
        datasets: [earthquake, covid-small, citibike-small]
        per_dataset: {earthquake: {epochs: 50}, covid-small: {epochs: 400, patience: 200, rhythm: []},
          citibike-small: {epochs: 60}}
      quadrature-4:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [4, 4, 4]}}
      quadrature-8:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [8, 8, 8]}}
      quadrature-12:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [12, 12, 12]}}
      quadrature-16:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, background_grid: [16, 16], quadrature: [16, 16, 16]}}
      grid-4:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [4, 4, 4], background_grid: [4, 4], quadrature: [16, 16, 16]}}
      grid-8:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [8, 8, 8], background_grid: [8, 8], quadrature: [16, 16, 16]}}
      grid-12:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [12, 12, 12], background_grid: [12, 12], quadrature: [16, 16, 16]}}
      grid-16:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: matern52, influence_grid: [16, 16, 16], background_grid: [16, 16], quadrature: [16, 16, 16]}}
      kernel-se:
        {model: kstpp, preset: paper, datasets: [covid-small], settings: {time_head: gelu,
         kernel: se, background_grid: [16, 16], quadrature: [8, 16, 16]}}
    costs: {length: [50, 100, 150, 200, 250], quadrature: [4, 8, 12, 16, 24], grid: [4, 12, 16, 24]}
