"""Excel and OpenDocument workbooks."""

import io

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from svmc.reading.formats.headings import named_columns, split_off_headings
from svmc.reading.limits import MAX_COLUMNS, check_size
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote, select
from svmc.support.notes import Notes


def read_workbook(name: str, data: bytes, options: Options, notes: Notes) -> dict[str, Table]:
    """Return the sheets that have cells, by their titles."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles, sheets, oversized = book.sheet_names, {}, []
    for title in (titles[i] for i in select(options.sheet or ["*"], titles, "sheet", name)):
        try:
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        except CalamineError as error:
            if "limit exceeded" not in str(error):
                raise
            oversized.append(title)
            continue
        if sheet.start is not None:
            sheets[title] = _table(f"{name} (sheet {quote(title)})", sheet, options)
    if oversized:
        fault = f"In {name}, the used range of sheet {listing(oversized)} is too large to read."
        if not any(named_columns(table, options) for table in sheets.values()):
            raise InputError(f"{fault} Clear the rows and columns beyond the table.")
        notes.tell(fault)
    if not sheets:
        raise InputError(f"{name} has no cells{' in that sheet' if options.sheet else ''}.")
    return sheets


def _table(name: str, sheet: CalamineSheet, options: Options) -> Table:
    """Leave out the empty rows, of which one stray cell can make a million."""
    margin, blank = [""] * (sheet.start or (0, 0))[1], [""] * sheet.width
    rows = {i: margin + row for i, row in enumerate(sheet.iter_rows(), 1) if row != blank}
    cells = np.array(list(rows.values()) or [[]], dtype=object)
    if cells.shape[1] > MAX_COLUMNS:
        cells = cells[:, (cells != "").any(axis=0)]
    check_size(name, *cells.shape)
    above, headings, first = split_off_headings(cells, options)
    columns = [pd.Series(column, dtype=object) for column in cells[first:].T]
    return Table(name, headings, columns, np.array(list(rows), int)[first:], above)
