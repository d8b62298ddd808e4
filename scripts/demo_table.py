"""Write the table that `make demo` forecasts: the age shares of New York's counties."""

from pathlib import Path

import svmc

NEW_YORK = "36"  # a county's FIPS code starts with that of its state

table = svmc.county_ages().to_frame()
Path("runs").mkdir(exist_ok=True)
table[table["unit"].str.startswith(NEW_YORK)].to_csv("runs/new-york.csv", index=False)
