reported: null  # a table with the rows that some units have for the next period
counted: null  # its column of the share counted, or two columns; 1 if every row is final
others: null  # the part to which any new parts are added
exclude: null  # units whose rows are set aside
keep: null  # units whose totals are right, though they seem impossible
seats: null  # a joined column, each of whose groups goes to its largest part
worth: null  # a joined column with the seats of each
draws: 1000
seed: 0
units: null  # that get a fan chart in the report
report: true
output: null  # by default the folder nowcast, in the run's
