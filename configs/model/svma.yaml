name: svma
_target_: svmc.SvMa
K: 1
scale: null
