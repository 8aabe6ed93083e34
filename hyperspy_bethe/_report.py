"""One self-contained HTML file that shows a result and says how to repeat it."""

import base64
import html
import io
import json
import pprint
from pathlib import Path
from typing import Any

from ._plotting.drawing import Drawing, offscreen
from ._plotting.fit import fit_drawing
from ._plotting.results import spatial_drawing
from ._results.result import Result
from ._results.summary import html_table
from ._results.writing import replacing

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
th { white-space: nowrap }
tr { border-bottom: 1px solid #ddd }
table + table { margin-top: 1.2em !important }
img { max-width: 100%; height: auto }
pre { background: #f4f4f4; padding: 1em; font-size: 13px; white-space: pre-wrap }
.warning { background: #fff4dd; border-left: 4px solid #e69f00; padding: 0.4em 0.8em }
footer { color: #555; margin-top: 2em; font-size: 13px }
</style>"""
_PLAIN_SETTINGS = (
    "beam_energy",
    "convergence_angle",
    "collection_angle",
    "method",
    "GOS",
    "gos_file_path",
    "bound_states",
    "loss_function",
    "exposure_ratio",
)


def write_report(result: Result, path: Path, overwrite: bool) -> None:
    with replacing(path, overwrite, result._inputs) as draft:
        # A title can hold half a surrogate pair, from a file name in another encoding.
        draft.write_text(_page(result), encoding="utf-8", errors="replace")


def _page(result: Result) -> str:
    summary, settings = result._summary(), result._settings
    title = html.escape("EELS quantification" + (f" of {summary.title}" if summary.title else ""))
    spatial = spatial_drawing(result, None)
    fit = "Fit" if spatial is None else "Fit of the mean spectrum"
    scope = "The mean of the fitted pixels. " * (result._records.size > 1)
    sections = {
        "Composition": html_table(summary.composition)
        + f"<p>{scope}Each error is one standard deviation from noise alone: it leaves out the "
        "error of the cross sections.</p>",
        "Warnings": _paragraphs(summary.warnings, "warning"),
        "Distribution": _image(spatial, "The amount of each element") if spatial else "",
        fit: _image(fit_drawing(result._curves(None), ""), fit),
        "Settings": html_table(summary.edges)
        + html_table(summary.facts, header=False)
        + _paragraphs(summary.notes, "note"),
        "To repeat it": f'<pre id="repeat">{html.escape(_script(settings))}</pre>'
        "<details><summary>Every setting</summary>"
        f'<pre id="settings">{html.escape(json.dumps(settings, indent=2))}</pre></details>',
    }
    body = "\n".join(f"<h2>{name}</h2>\n{text}" for name, text in sections.items() if text)
    return (
        f"{_HEAD}\n<title>{title}</title></head>\n<body><h1>{title}</h1>\n{body}\n"
        f"<footer>hyperspy_bethe {html.escape(settings['version'])}</footer></body></html>\n"
    )


def _paragraphs(texts: list[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{html.escape(text)}</p>' for text in texts)


def _image(drawing: Drawing, description: str) -> str:
    picture = io.BytesIO()
    # Without this, the file names matplotlib's web site.
    offscreen(drawing).savefig(picture, format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(picture.getvalue()).decode()
    width = round(100 * drawing.width)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'


def _script(settings: dict[str, Any]) -> str:
    """A call to `quantify` with every automatic choice written out."""
    lines = ["import hyperspy_bethe as hb", ""]
    given = []
    if settings["low_loss"] in ("one", "per pixel"):
        given.append("low_loss=low_loss,")
    if settings["references"]:
        given.append(f"references=references,  # {settings['references']!r}")
    if settings["masked_pixels"]:
        given.append(f"navigation_mask=navigation_mask,  # {settings['masked_pixels']} pixels")
    if settings["masked_ranges"]:
        lines += _mask_lines(settings)
        given.append("signal_mask=signal_mask,")
    for name, value in _arguments(settings).items():
        text = pprint.pformat(value, width=92 - len(name), sort_dicts=False, compact=True)
        given.append(f"{name}={text},".replace("\n", "\n" + " " * (len(name) + 5)))
    if any(
        edge["hats"] and edge["sum_rule"] != (settings["method"] == "constrained")
        for edge in settings["edges"].values()
    ):
        lines.append("# The sum rule was set edge by edge, which takes a model: see the table.")
    lines += ["result = hb.quantify(", *(f"    {line}" for line in ["signal,", *given]), ")"]
    return "\n".join(lines)


def _mask_lines(settings: dict[str, Any]) -> list[str]:
    half = settings["dispersion"] / 2
    gaps = [_rounded([start - half, stop + half]) for start, stop in settings["masked_ranges"]]
    return [
        "energy = signal.axes_manager.signal_axes[0].axis  # In eV.",
        f"gaps = {gaps}",
        "signal_mask = sum((start < energy) & (energy < stop) for start, stop in gaps) > 0",
    ]


def _arguments(settings: dict[str, Any]) -> dict[str, Any]:
    edges, noise = settings["edges"], settings["noise"]

    def by_edge(key: str) -> dict[str, Any]:
        return {name: edge[key] for name, edge in edges.items() if edge.get(key) is not None}

    # A quarter of a channel to spare lets the ends be rounded.
    first, last = settings["energy_range"]
    spare = settings["dispersion"] / 4
    arguments = {
        "elements": list(settings["elements"].values()),
        **{name: settings[name] for name in _PLAIN_SETTINGS},
        "energy_range": (round(first - spare, 4), round(last + spare, 4)),
        "onsets": by_edge("onset"),
        "fine_structure_width": by_edge("width"),
        "fine_structure_step": by_edge("step"),
        "dark_offset": settings["dark_offset"] is not None,
        "gain": noise["gain"] if noise["source"] == "given" else None,
        "correlation": noise["correlation"] or 0,
    }
    if settings["method"] == "conventional":
        arguments["background_window"] = by_edge("background_window")
        arguments["integration_window"] = by_edge("window")
    return {name: _rounded(value) for name, value in arguments.items() if value not in (None, {})}


def _rounded(value: Any) -> Any:
    """Without the last digits, which are rounding error."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_rounded, value))
    return float(f"{value:.10g}") if isinstance(value, float) else value
