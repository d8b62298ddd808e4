name: flow
_target_: svmc.Flow
K: 1
season: null  # periods in a cycle; by default the calendar's, and 1 for none
