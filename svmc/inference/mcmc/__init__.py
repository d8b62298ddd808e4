"""The Markov chains: Gibbs blocks, the compiled loop, warm-up and checkpoints."""
