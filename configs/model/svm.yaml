name: svm
_target_: svmc.SvM
mu: null
varsigma: 0.05
tau: 5.0
