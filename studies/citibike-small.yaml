description: >-
  Citi Bike trips, in hours and degrees, with and without a daily rhythm in the background. The models are trained
  on the published validation split, so these figures are not comparable with the paper's.
seeds: [0, 1, 2]
datasets:
  benchmarks: [citibike-small]
models:
  kstpp: {model: kstpp, settings: {rhythm: [24]}}
  kstpp-no-rhythm: {model: kstpp, settings: {rhythm: []}}
  poisson: {model: poisson, seeds: [0]}
