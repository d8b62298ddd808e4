defaults:
  - data: simulated
  - kernel: squared_exponential
  - model: svmc
  - _self_

data:
  seed: ${seed}
seed: 0
output: simulated.csv
