name: flow
_target_: svmc.Flow
K: 1
