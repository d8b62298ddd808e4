defaults:
  - default
  - _self_

name: paper
