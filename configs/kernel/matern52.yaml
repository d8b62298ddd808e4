defaults:
  - squared_exponential
  - _self_

name: matern52
_target_: svmc.Matern
smoothness: 2.5
