"""svmc's speed beside nutpie's, under vmap, in a sweep and on large data."""
