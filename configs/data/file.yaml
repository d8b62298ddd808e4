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
remainder: null
calendar: null  # a reading such as day first, or [period, ...], or {period: time, ...}
sheet: null
encoding: null
decimal: null
merge: null
start: null
end: null  # a period, or next
edges: drop
duplicates: drop
holdout: 0.1
