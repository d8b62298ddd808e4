data:
  path: null  # new compositions; by default the starts of the fitted moves
  unit: null
  missing: null
  zero: null
  negative: null
  brackets: null
  keep: null
  header: null
  sheet: null
  encoding: null
  decimal: null
output: null  # by default predictions.csv in the run's folder
