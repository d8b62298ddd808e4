name: county_ages
start: 1985
end: next
edges: drop
duplicates: drop
holdout: 0.1
