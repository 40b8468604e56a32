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
