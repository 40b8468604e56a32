# Made from ../../dvc.yaml by the repro command. Edit that file, not this one.
metrics:
- ../../reports/${study}/metrics
stages:
  code:
    cmd: ${flows} code ${study}
    deps:
    - flows
    - kstpp
    desc: One hash for each step and model, of the code that it imports.
    outs:
    - data/${study}/code
    wdir: ../..
  field:
    cmd: ${flows} field ${study}
    deps:
    - data/${study}/code/field
    - data/${study}/code/train-kstpp
    - data/${study}/code/train-sthp
    outs:
    - data/${study}/analyses:
        persist: true
    params:
    - studies.${study}.field
    wdir: ../..
  report:
    cmd: ${flows} report ${study}
    deps:
    - data/${study}/code/report
    - data/${study}/analyses
    outs:
    - reports/${study}:
        cache: false
        persist: true
    params:
    - studies.${study}
    wdir: ../..
vars:
- ../../params.yaml
- flows: python -m flows
  study: field
