# The stages of the default study. `make repro STUDY=NAME` writes those of any other to data/NAME/dvc.yaml.
vars:
  - study: quick
    flows: python -m flows

stages:
  code:
    desc: What each other stage is to do, with which code and packages. Add the package of a model of your own to deps.
    cmd: ${flows} code ${study}
    deps: [flows, kstpp, constraints.txt]
    params:
      - studies.${study}
    outs:
      - data/${study}/code

  generate:
    foreach: ${studies.quick.datasets.synthetic}
    do:
      cmd: ${flows} generate ${study} ${key}
      deps:
        - data/${study}/code/datasets/${key}
      outs:
        - data/${study}/events/${key}

  download:
    foreach: ${studies.quick.datasets.benchmarks}
    do:
      cmd: ${flows} download ${study} ${item}
      deps:
        - data/${study}/code/datasets/${item}
      outs:
        - data/${study}/events/${item}

  watch:
    foreach: ${studies.quick.datasets.files}
    do:
      desc: A hash of the region, the covariates and any side files, which cannot be listed here.
      cmd: ${flows} watch ${study} ${key}
      always_changed: true
      outs:
        - data/${study}/inputs/${key}

  read:
    foreach: ${studies.quick.datasets.files}
    do:
      cmd: ${flows} read ${study} ${key}
      deps:
        - ${item.file}
        - data/${study}/inputs/${key}
        - data/${study}/code/datasets/${key}
      outs:
        - data/${study}/events/${key}

  # DVC cannot join the three lists of datasets, so each has its own pair of stages.
  train: &train
    matrix: &synthetic
      model: ${studies.quick.models}
      dataset: ${studies.quick.datasets.synthetic}
    cmd: ${flows} train ${study} ${item.model} --dataset ${item.dataset}
    deps:
      - data/${study}/code/runs/${item.model}/${item.dataset}
      - data/${study}/events/${item.dataset}
    outs:
      - data/${study}/models/${item.model}/${item.dataset}

  evaluate: &evaluate
    matrix: *synthetic
    cmd: ${flows} evaluate ${study} ${item.model} --dataset ${item.dataset}
    deps:
      - data/${study}/code/scoring/${item.dataset}
      - data/${study}/events/${item.dataset}
      - data/${study}/models/${item.model}/${item.dataset}
    outs:
      - data/${study}/scores/${item.model}/${item.dataset}

  train-benchmark:
    <<: *train
    matrix: &benchmarks
      model: ${studies.quick.models}
      dataset: ${studies.quick.datasets.benchmarks}

  evaluate-benchmark: {<<: *evaluate, matrix: *benchmarks}

  train-file:
    <<: *train
    matrix: &files
      model: ${studies.quick.models}
      dataset: ${studies.quick.datasets.files}

  evaluate-file: {<<: *evaluate, matrix: *files}

  measure:
    foreach: ${studies.quick.costs}
    do:
      cmd: ${flows} measure ${study} ${key}
      deps:
        - data/${study}/code/costs/${key}
      outs:
        - data/${study}/scores/${key}.costs

  report:
    cmd: ${flows} report ${study}
    deps:
      - data/${study}/code/report
      - data/${study}/code/study
      - data/${study}/scores
    outs:
      - reports/${study}: {cache: false}

metrics:
  - reports/${study}/summary

plots:
  - reports/quick/plots/learning.json: {template: reports/quick/plots/learning.template.json}
  - reports/quick/plots/kernel.json: {template: reports/quick/plots/kernel.template.json}
  - reports/quick/plots/calibration.json: {template: reports/quick/plots/calibration.template.json}
