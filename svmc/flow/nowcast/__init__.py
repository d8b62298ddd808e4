"""The next period, given a count in progress.

`progress` infers how much of each row is counted, and the period's turnout. Given that, `shocks`
infers the period's swing together with the `skew` of early counts. `paths` draws what is left.
"""
