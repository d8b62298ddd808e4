name: simulated
n: 500
parts: 3
weight: null  # equal
rho: 5.0
seed: 0
holdout: 0.1
