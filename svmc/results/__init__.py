"""A fit, and what is asked of it: diagnostics, predictions, scores and storage."""
