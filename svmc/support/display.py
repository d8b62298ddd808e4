"""How results show in a notebook."""

from html import escape

import pandas as pd


def html(title: str, *items: str | pd.DataFrame) -> str:
    """Paragraphs and tables. Users' text is taken neither for markup nor for mathematics."""
    body = [
        item.to_html(index=False, border=0, float_format="{:,.4g}".format, na_rep="")
        if isinstance(item, pd.DataFrame)
        else f"<p>{escape(item)}</p>"
        for item in items
    ]
    head = f"<p><b>{escape(title)}</b></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{"".join(body)}</div>'
