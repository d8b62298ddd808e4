name: default
chains: 4
warmup: null
draws: null
chain_method: auto
device: auto
precision: float64
tolerance: null
