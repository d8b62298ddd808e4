# @package _global_
model:
  name: ivm
  _target_: svmc.IVM
  K: 2
kernel: null
