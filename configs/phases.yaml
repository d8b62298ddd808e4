defaults:
  - fit
  - override model: svma
  - _self_

count: null  # of phases; by default the data decide

data:  # every period, unless these are given
  start: null
  end: null
  holdout: 0
