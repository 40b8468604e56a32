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
