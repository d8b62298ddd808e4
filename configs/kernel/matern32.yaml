defaults:
  - squared_exponential
  - _self_

name: matern32
_target_: svmc.Matern
smoothness: 1.5
