name: file
path: null  # a table, or {period: table, ...}, or {part: table, ...}
unit: null  # a column, or several
period: null
parts: null
category: null
value: null
where: null  # {column: value, ...}
exclude: null
repeats: null  # or sum
missing: null
remainder: null
sheet: null
encoding: null
decimal: null
merge: null
start: null
end: null  # a period, or next
edges: drop
duplicates: drop
holdout: 0.1
