"""One self-contained HTML file that shows a result and says how to repeat it."""

import base64
import html
import io
import json
from pathlib import Path

from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._io.writing import replacing
from hyperspy_bethe._results.layout import html_numbers, html_settings
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._results.script import repeating_script
from hyperspy_bethe._ui.plotting.drawing import Drawing, offscreen, stacked
from hyperspy_bethe._ui.plotting.ranges import fits_drawing
from hyperspy_bethe._ui.plotting.removed import removed_drawing
from hyperspy_bethe._ui.plotting.results import spatial_drawing, states_drawing

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 920px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.6em }
h2 { font-size: 1.2em; margin-top: 1.6em; break-after: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, .numbers td { white-space: nowrap }
.numbers td p { white-space: normal }
tr { border-bottom: 1px solid #ddd }
td p { max-width: 88vw; box-sizing: border-box; position: sticky; left: 0 }
img { max-width: 100%; height: auto }
pre { background: #f4f4f4; padding: 1em; font-size: 13px; white-space: pre-wrap }
@media (max-width: 600px) { body { margin: 1em auto; padding: 0 0.6em } table { font-size: 13px }
                            td, th { padding: 2px 4px !important } }
footer { color: #555; margin-top: 2em; font-size: 13px }
</style>"""


def write_report(result: Result, path: Path, overwrite: bool) -> None:
    """Write the HTML report of a result. It never replaces a file that the result came from."""
    with replacing(path, overwrite, result._inputs) as draft:
        # A title can hold half a surrogate pair, from a file name in another encoding.
        draft.write_text(_page(result), encoding="utf-8", errors="replace")


def _page(result: Result) -> str:
    states = states_drawing(result)
    summary, settings = result._summary(), result._settings
    title = html.escape("EELS quantification" + (f" of {summary.title}" if summary.title else ""))
    spatial = spatial_drawing(result, None)
    spatial = stacked(spatial, states) if spatial and states else spatial
    fit = "Fit" if spatial is None else "Fit of the mean spectrum"
    scope = "<p>The mean of the fitted pixels.</p>" * (
        result._records.size > 1 and not summary.of_regions
    )
    sections = {
        "Composition": f'{scope}<div class="numbers">{html_numbers(summary)}</div>',
        "Distribution": _image(spatial, "The amount and state of each element") if spatial else "",
        "What denoising removed": _removed(result) if spatial else "",
        fit: _image(fits_drawing(result._panels(), settings, ""), fit),
        "Settings": html_settings(summary),
        "To repeat it": _how_to_repeat(settings)
        + '<details><summary>Every setting</summary><pre id="settings">'
        + f"{html.escape(json.dumps(settings.as_dict(), indent=2))}</pre></details>",
    }
    body = "\n".join(f"<h2>{name}</h2>\n{text}" for name, text in sections.items() if text)
    return (
        f"{_HEAD}\n<title>{title}</title></head>\n<body><h1>{title}</h1>\n{body}\n"
        f"<footer>hyperspy_bethe {html.escape(settings.version)}</footer></body></html>\n"
    )


def _removed(result: Result) -> str:
    if "plain" not in result._records.dtype.names or not result.elements:
        return ""
    text = "What was removed should be an even grain of about one error, with no pattern."
    return _image(removed_drawing(result), "Plain, denoised and removed") + f"<p>{text}</p>"


def _how_to_repeat(settings: Settings) -> str:
    """Return, as HTML, the script that repeats the fit, or the reason why none can."""
    if not settings.changed_by_hand:
        return f'<pre id="repeat">{html.escape(repeating_script(settings))}</pre>'
    text = (
        "No call to quantify repeats this fit, because its model was changed by hand: "
        f"{'; '.join(settings.changed_by_hand)}. To repeat it, keep the model with model.save."
    )
    return f"<p>{html.escape(text)}</p>"


def _image(drawing: Drawing, description: str) -> str:
    """Render a drawing as an ``<img>`` tag that holds its own PNG data."""
    picture = io.BytesIO()
    # Without this, the file names matplotlib's web site.
    offscreen(drawing).savefig(picture, format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(picture.getvalue()).decode()
    width = round(100 * drawing.width)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'
