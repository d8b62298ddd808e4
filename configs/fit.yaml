defaults:
  - data: file
  - kernel: squared_exponential
  - model: svmc  # after the kernel, so that a model without fields can remove it
  - sampler: default
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0
output: null  # a folder; by default one below runs/
report: true
overwrite: false

hydra:
  output_subdir: null
  job:
    name: svmc
  sweep:
    subdir: .
