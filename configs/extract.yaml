defaults:
  - data: file
  - _self_

output: moves.csv
