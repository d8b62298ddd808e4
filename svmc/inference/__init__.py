"""Starting, adapting and running the Gibbs sampler."""
