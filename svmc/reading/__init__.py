"""From files to a `Panel`: `formats` finds cells, `layout` records, and `guesses` the parts."""

from svmc.reading.examples import county_ages
from svmc.reading.read import read_panel

__all__ = ["county_ages", "read_panel"]
