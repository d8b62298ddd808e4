defaults:
  - fit
  - override model: flow
  - _self_

horizon: 1
origins: 3  # of the backtest; 0 skips it
reported: null  # a fraction of the units, from which the backtest also nowcasts the rest
seats: null  # a joined column, each of whose groups goes to its largest part
worth: null  # a joined column with the seats of each
units: null  # that get a fan chart in the report

data:  # every period, unless these are given
  start: null
  end: null
