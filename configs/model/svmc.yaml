name: svmc
_target_: svmc.SvMc
K: 2
mu: null
varsigma: 0.05
tau: 5.0
