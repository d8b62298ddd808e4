"""From a table of what else is known of the units to a `SideTable`.

`keys` matches its rows to the panel's units and periods, and `columns` reads its cells.
"""
