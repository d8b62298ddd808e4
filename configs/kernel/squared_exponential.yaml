name: squared_exponential
_target_: svmc.SquaredExponential
omega: null
sigma: 0.5
learn: false
