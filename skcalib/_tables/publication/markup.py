"""A layout as HTML and as Markdown."""

import html
import re

from skcalib._tables.publication.extra import require, template
from skcalib._tables.publication.layout import Layout

# Past this many columns of estimates, each interval goes under its estimate and not beside it.
_MOST_SIDE_BY_SIDE = 4
_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]|~$#{}]")


def to_html(layout: Layout) -> str:
    """Write an element that holds its own style. Jinja escapes all text."""
    page = template("table.html", "HTML", autoescape=True)
    return str(
        page.render(
            layout=layout,
            spanners=layout.spanners(range(len(layout.columns))),
            is_stacked=sum(column.has_estimates for column in layout.columns) > _MOST_SIDE_BY_SIDE,
        )
    )


def to_markdown(layout: Layout) -> str:
    """Write a pipe table, with the title before it and the notes after it."""
    tabulate = require("tabulate", "Markdown").tabulate
    headers = [f"{c.spanner}: {c.label}" if c.spanner else c.label for c in layout.columns]
    rows = []
    for row in layout.rows:
        label = _escaped(row.label)
        if row.heading is not None:
            label = f"&emsp;{label}"
        elif label and not row.is_size:
            label = f"**{label}**"
        rows.append([label, *(_escaped(layout.text(entry)) for entry in row.entries)])
    table = tabulate(
        rows,
        ["", *map(_escaped, headers)],
        tablefmt="pipe",
        disable_numparse=True,
        colalign=["left"] + ["right"] * len(headers),
    )
    title = [f"**{_escaped(layout.title)}**"] if layout.title else []
    notes = [_escaped(str(note)) for note in layout.notes]
    return "\n\n".join([*title, layout.subtitle, table, *notes]) + "\n"


def _escaped(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", html.escape(text, quote=False))
