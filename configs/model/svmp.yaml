name: svmp
_target_: svmc.SvMp
K: 2
