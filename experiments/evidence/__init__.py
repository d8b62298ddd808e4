"""Every figure that the README and the manual quote.

Each part is a module with its `CASES`; `measure(folder, **case)`, which gives rows; and
`passages(rows)`, which gives the Markdown that stands under each of its markers in the pages.
"""
