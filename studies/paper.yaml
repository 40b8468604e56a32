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
    search: {settings: {sharpness: [null, 1]}}  # The beta from the data, and the paper's.
    per_dataset:  # For the benchmarks, the paper's own table of settings.
      syn1: {max_lag: 4, quadrature: [12, 12, 12]}
      syn2: {max_lag: 4, quadrature: [12, 12, 12]}
      nonseparable: {max_lag: 4, quadrature: [12, 12, 12]}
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
