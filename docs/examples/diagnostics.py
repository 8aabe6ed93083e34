"""Write the table of docs/diagnostics.md from the codes in the package."""

from pathlib import Path

from hyperspy_bethe._diagnostics.codes import Code

PAGE = Path(__file__).parents[1] / "diagnostics.md"
HEADER = "| Code | Severity | Cause | Cure |\n|---|---|---|---|\n"


def page():
    """The page as it should be: its own text, and then the table."""
    rows = (f"| `{c}` | {c.severity} | {c.cause} | {c.cure or 'None needed.'} |\n" for c in Code)
    return PAGE.read_text("utf-8").partition(HEADER)[0] + HEADER + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
