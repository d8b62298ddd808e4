defaults:
  - squared_exponential
  - _self_

name: matern12
_target_: svmc.Matern
smoothness: 0.5
