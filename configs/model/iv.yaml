# @package _global_
model:
  name: iv
  _target_: svmc.IV
kernel: null
