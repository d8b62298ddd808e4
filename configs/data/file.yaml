name: file
path: null  # a table, or {period: table, ...}
unit: null
period: null
parts: null
category: null
value: null
sheet: null
encoding: null
decimal: null
merge: null
start: null
end: null  # a period, or next
edges: drop
duplicates: drop
holdout: 0.1
