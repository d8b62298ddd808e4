defaults:
  - data: file
  - _self_

output: null  # a file for the tidy table
