"""From files to a `Panel`: `formats` finds cells, `layout` records, and `composition` the parts."""

from svmc.reading.examples import county_ages
from svmc.reading.panel import Panel
from svmc.reading.read import read_panel

__all__ = ["Panel", "county_ages", "read_panel"]
