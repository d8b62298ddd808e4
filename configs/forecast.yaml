defaults:
  - fit
  - override model: flow
  - _self_

horizon: 1
origins: 3  # of the backtest; 0 skips it
reported: null  # a fraction of the units, from which the backtest also nowcasts the rest
units: null  # that get a fan chart in the report

data:  # every period, unless these are given
  start: null
  end: null
