"""Groups of chains that disagree: finding them, weighing them, and the status of a run.

Neither tempering nor linear jumps carry a chain between these posteriors' modes, so each mode is
sampled by chains of its own, and then weighed.
"""
