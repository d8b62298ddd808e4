reported: null  # a table with the rows that some units have for the next period
draws: 1000
seed: 0
units: null  # that get a fan chart in the report
report: true
output: null  # by default the folder nowcast, in the run's
