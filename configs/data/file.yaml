name: file
path: null  # a table, or {period: table, ...}, or {part: table, ...}
unit: null  # a column, or several
period: null  # a column, or several
parts: null
category: null
value: null
where: null  # {column: value, ...}
exclude: null
repeats: null  # or sum
missing: null
zero: null
negative: null  # or zero, or missing
brackets: null  # or positive, or negative
remainder: null
calendar: null  # a reading such as day first, or [period, ...], or {period: time, ...}
keep: null  # units, columns or values that raised a doubt, and are right as they stand
header: null  # false if the first row is data
sheet: null
encoding: null
decimal: null
merge: null
start: null
end: null  # a period, or next
edges: drop
duplicates: drop
holdout: 0.1
join:
  path: null  # a table of what else is known of the units; by default the panel's own
  unit: null
  period: null
  name: null
  place: null  # [lat, lon], or [x, y]
  groups: null
  covariates: null
  known_ahead: null
  weight: null
  where: null
  exclude: null
  repeats: null
  missing: null
  zero: null
  brackets: null
  calendar: null
  align: null
  keep: null
  header: null
  sheet: null
  encoding: null
  decimal: null
