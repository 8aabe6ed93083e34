"""Lay out a result's summary for the terminal, and as HTML for the notebook and the report."""

import html
import textwrap
from collections.abc import Mapping, Sequence

from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._printing import spelled

from .summary import Summary

#: Text shows at most this many regions.
_MOST_ROWS = 12
_CAVEAT_STYLES = {
    "warning": "background:#fff4dd;color:#1a1a1a;border-left:4px solid #e69f00",
    "note": "opacity:0.8;border-left:4px solid #ccc",
}


def aligned(rows: list[list[str]]) -> str:
    """Lay out a table as plain text, in left-aligned columns."""
    rows = [[spelled(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_text(summary: Summary) -> str:
    """Lay out a summary for one screen of a terminal."""
    # A title comes from a user's file, and must not steer the terminal.
    title = "".join(c if c.isprintable() else " " for c in summary.title)
    ordered = sorted(summary.diagnostics, key=lambda own: own.severity == "warning")
    labelled = (f"{own.severity.capitalize()}: {own.message}" for own in ordered)
    more = len(summary.composition) - 1 - _MOST_ROWS if summary.of_regions else 0
    blocks = [
        "Quantification" + (f" of {title}" if title else ""),
        aligned(summary.composition[: 1 + _MOST_ROWS] if more > 0 else summary.composition)
        + f"\n... and {more} more, which table() gives." * (more > 0),
        aligned(summary.states),
        textwrap.fill(summary.on_errors, 100),
        aligned(summary.brief),
        "\n".join(textwrap.fill(message, 100, subsequent_indent="  ") for message in labelled),
    ]
    return spelled("\n\n".join(filter(None, blocks)))


def html_table(
    rows: list[list[str]],
    header: bool = True,
    caveats: Mapping[int, Sequence[Diagnostic]] | None = None,
) -> str:
    """Lay out a table as HTML, with its cells escaped, and under each row its `caveats`.

    If `header` is False, the first column heads the rows instead of the first row the columns.
    """

    def row(i: int) -> str:
        tags = ["th" if (i if header else j) == 0 else "td" for j in range(len(rows[i]))]
        cells = "".join(
            f'<{tag} style="text-align:left;padding:2px 10px">{html.escape(text)}</{tag}>'
            for tag, text in zip(tags, rows[i], strict=True)
        )
        said = html_caveats((caveats or {}).get(i, ()))
        return f"<tr>{cells}</tr>" + f'<tr><td colspan="{len(tags)}">{said}</td></tr>' * bool(said)

    body = "".join(map(row, range(len(rows))))
    table = f'<div style="overflow-x:auto"><table style="margin:6px 0">{body}</table></div>'
    return table if rows else ""


def html_caveats(diagnostics: Sequence[Diagnostic]) -> str:
    """Lay out notes and warnings as paragraphs, the warnings first."""
    return "".join(
        f'<p class="{kind}" style="text-align:left;margin:3px 0;padding:2px 8px;{style}">'
        f"{kind.capitalize()}: {html.escape(own.message)}</p>"
        for kind, style in _CAVEAT_STYLES.items()
        for own in diagnostics
        if own.severity == kind
    )


def html_numbers(summary: Summary) -> str:
    """Lay out the composition and the states, with each caveat beside what it concerns."""
    composition, states, general = summary.caveats()
    return (
        html_table(summary.composition, caveats=composition)
        + html_table(summary.states, caveats=states)
        + html_caveats(general)
        + f"<p>{html.escape(summary.on_errors)}</p>"
    )


def html_settings(summary: Summary) -> str:
    return html_table(summary.edges) + html_table(summary.facts, header=False)


def as_html(summary: Summary) -> str:
    """Lay out a summary for the notebook."""
    title = "Quantification" + f" of {html.escape(summary.title)}" * bool(summary.title)
    return (
        f"<div><b>{title}</b>{html_numbers(summary)}"
        f"<details><summary>How it was fitted</summary>{html_settings(summary)}</details></div>"
    )
