"""The blocks of the Gibbs sweep. Each is a pure function that leaves the posterior invariant."""
