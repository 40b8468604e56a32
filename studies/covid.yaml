description: >-
  The COVID-19 benchmark with its published splits, in days and degrees, and all of the paper's models. To suit two
  cores there is one seed, the neural models are small, and all but the default have the epochs that the Training table
  lists. The neural models are kept from absolute time, since the weeks share no course.
seeds: [0]
datasets:
  benchmarks: [covid19]
models:
  kstpp: {model: kstpp}
  kstpp-paper:
    model: kstpp
    preset: paper
    settings: {kernel: matern52, background_grid: [16, 16], quadrature: [4, 16, 16], time_head: gelu, epochs: 2}
    search: {settings: {sharpness: [null, 1]}}  # The beta from the data, and the paper's.
  nstpp: {model: nstpp, settings: {epochs: 6, rhythm: []}}
  njsde: {model: njsde, settings: {epochs: 6, rhythm: []}}
  dstpp: {model: dstpp, settings: {epochs: 20, rhythm: []}}
  deepstpp: {model: deepstpp, settings: {epochs: 12, rhythm: []}}
  nhp: {model: nhp, settings: {epochs: 15, rhythm: []}}
  thp: {model: thp, settings: {epochs: 15, rhythm: []}}
  rmtpp: {model: rmtpp, settings: {epochs: 30, rhythm: []}}
  sthp: {model: sthp}
  poisson: {model: poisson}
