"""Pages from their templates, in which whatever a user named is escaped."""

from typing import Any

import jinja2

from svmc.plots import ranking_tables
from svmc.support.digits import beside


def render(template: str, **values: Any) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("svmc.plots"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"number": ranking_tables.number, "beside": beside, "fraction": fraction}
    return pages.get_template(template).render(values)


def fraction(value: float) -> str:
    """Write a whole percentage, which is 0 or 100 only if it is exactly that."""
    if 0 < value < 0.01 or 0.99 < value < 1 - 1e-12:
        return "under 1%" if value < 0.5 else "over 99%"
    return f"{value:.0%}"
