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
