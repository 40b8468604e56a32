description: >-
  The Earthquake benchmark with its published splits, in days and degrees, and all of the paper's models. The neural
  ones are small, and have the epochs that the Training table lists.
seeds: [0, 1, 2]
datasets:
  benchmarks: [earthquake]
models:
  kstpp: {model: kstpp}
  kstpp-paper: {model: kstpp, preset: paper, search: {settings: {sharpness: [null, 1]}}}  # Ours, and the paper's.
  sthp: {model: sthp, seeds: [0]}
  poisson: {model: poisson, seeds: [0]}
  rmtpp: {model: rmtpp}
  nhp: {model: nhp}
  thp: {model: thp}
  njsde: {model: njsde, settings: {epochs: 10}}
  nstpp: {model: nstpp, settings: {epochs: 30}}
  deepstpp: {model: deepstpp}
  dstpp: {model: dstpp, settings: {epochs: 50}}
