"""A random panel, and every way of writing it that the reader supports."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa

KEYS = ["unit", "period"]
PARTS = ["red", "dark blue", "verté", "age 15-64", "$10,000 or more", "other"]
NAMES = ["Aldwick", "St. Mary's, East", "Zoë", "NA", 'The "Fens"', "Dun;holt", "Øre", "=1+1"]
CODES = ["01001", "01003", "02013", "06037", "10001", "36061", "48201", "56045"]


def random_panel(rng):
    """As `Panel.to_frame` gives it."""
    units = rng.permutation([NAMES, CODES][rng.integers(2)])[: rng.integers(3, 9)]
    periods = rng.permutation(np.arange(1990, 2025))[: rng.integers(2, 5)]
    parts = rng.permutation(PARTS)[: rng.integers(3, 7)].tolist()
    index = pd.MultiIndex.from_product([sorted(units.tolist()), sorted(periods)], names=KEYS)
    amounts = rng.integers(0, 40_000, (len(index), len(parts))) / rng.choice([1, 4])
    amounts[rng.integers(len(index)), 0] = 0
    return pd.DataFrame(amounts, index, parts).reset_index()


def _long(tidy):
    return tidy.melt(KEYS, var_name="part", value_name="amount")


def _spread(tidy, rows, columns):
    long = _long(tidy)
    return long.pivot_table("amount", rows, columns, sort=False).reset_index()


def _each(table, key):
    return {name: rows.drop(columns=key) for name, rows in table.groupby(key, sort=False)}


# Each layout gives a table or a mapping to tables, and the options that read it.
ROWS = {"unit": "unit", "period": "period"}
LONG = ROWS | {"category": "part", "value": "amount"}


def wide(tidy):
    return tidy, ROWS


def long(tidy):
    return _long(tidy), LONG


def column_per_period(tidy):
    return _spread(tidy, ["unit", "part"], "period"), {"unit": "unit", "category": "part"}


def column_per_part_and_period(tidy):
    table = _spread(tidy, "unit", ["part", "period"])
    table.columns = ["unit", *(f"{part}_{period}" for part, period in table.columns[1:])]
    return table, {"unit": "unit"}


def stacked_headings(tidy):
    table = _spread(tidy, "unit", ["period", "part"])
    table = table[[("unit", ""), *sorted(table.columns[1:], key=lambda pair: pair[0])]]
    upper, lower = zip(*table.columns, strict=True)
    return pd.DataFrame([lower, *table.to_numpy()], columns=upper), {"unit": "unit"}


def period_in_two_columns(tidy):
    table = tidy.assign(quarter=2)[["unit", "quarter", *tidy.columns[1:]]]
    return table, {"unit": "unit", "period": ["quarter", "period"]}


def numbered_rows(tidy):
    return tidy.reset_index(names="ID"), ROWS


def marks_for_zero(tidy):
    return tidy.replace(0, "-"), ROWS | {"zero": ["-"]}


def column_per_unit(tidy):
    return _spread(tidy, ["period", "part"], "unit"), {"period": "period", "category": "part"}


def file_per_period(tidy):
    return _each(tidy, "period"), {"unit": "unit"}


def file_per_part(tidy):
    return _each(_spread(tidy, ["unit", "part"], "period"), "part"), {"unit": "unit"}


def long_file_per_part(tidy):
    return _each(_long(tidy), "part"), ROWS


def packed_keys(tidy):
    table = _spread(tidy, ["part", "unit"], "period")
    keys = "A," + table.pop("part").str.replace(",", "") + "," + table.pop("unit")
    table.insert(0, "freq,part,geo\\TIME_PERIOD", keys)
    return table, {"unit": "geo", "category": "part"}


def further_dimension(tidy):
    rows = _long(tidy)
    table = pd.concat([rows.assign(sex="F", amount=7), rows.assign(sex="T")])
    return table, LONG | {"where": {"sex": "T"}}


def records_to_add(tidy):
    rows = _long(tidy)
    some = rows["amount"] // 3
    table = pd.concat([rows.assign(amount=some), rows.assign(amount=rows["amount"] - some)])
    return table, LONG | {"repeats": "sum"}


def unit_on_first_row(tidy):
    return tidy.assign(unit=tidy["unit"].mask(tidy["unit"].duplicated(), "")), ROWS


def with_totals(tidy):
    table = tidy.assign(Total=tidy.iloc[:, 2:].sum(axis=1))
    totals = table.drop(columns="unit").groupby("period", as_index=False).sum()
    return pd.concat([table, totals.assign(unit="Grand total")]), ROWS


LAYOUTS = [
    wide,
    long,
    column_per_period,
    column_per_part_and_period,
    stacked_headings,
    column_per_unit,
    file_per_period,
    file_per_part,
    long_file_per_part,
    packed_keys,
    further_dimension,
    records_to_add,
    unit_on_first_row,
    with_totals,
    period_in_two_columns,
    numbered_rows,
    marks_for_zero,
]


def text(table, rng):
    separator = str(rng.choice(list(",;\t|")))
    mark = "," if separator == ";" else "."
    cells = table.map(lambda x: str(x).replace(".", mark) if isinstance(x, float) else x)
    written = cells.to_csv(index=False, sep=separator)
    written = str(rng.choice(["", "Made-up amounts\n\n"])) + written
    written += str(rng.choice(["", "\nSource: made up\n"]))
    return written.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", data)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


def compressed(table, rng):
    return PACKERS[rng.choice(list(PACKERS))](text(table, rng))


def workbook(table, rng):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        table.to_excel(writer, index=False, startrow=rng.integers(3), startcol=rng.integers(3))
        for row in writer.book.active:
            for cell in row:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    return buffer.getvalue()


FORMATS = [text, compressed, workbook]


def saved(source, write, rng, folder):
    """The path of a table, or a mapping to the paths of several."""
    tables = source if isinstance(source, dict) else {None: source}
    paths = {key: folder / f"table{i}" for i, key in enumerate(tables)}
    for key, path in paths.items():
        path.write_bytes(write(tables[key], rng))
    return paths.get(None, paths)
