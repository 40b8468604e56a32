# A study is datasets x models x seeds. Run one with `make repro STUDY=NAME`; docs/pipeline.md lists every key.
# Add your own here. Those that ship are in studies/, and a key given here under one of their names changes it.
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

# A monitor issues a forecast for each period: `python -m flows monitor NAME`. docs/monitors.md lists every key.
# `python -m flows replay` runs this one on a simulated town.
monitors:
  town:
    file: data/simulated-town.csv  # A path or a URL.
    read: {id: id}
    period: 1w
    start: "2025-01-06"
    # schedule: "0 6 * * 1"  # While the flows are served: each Monday at six.
