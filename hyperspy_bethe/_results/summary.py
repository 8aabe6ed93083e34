"""A result in words and tables, for the terminal, the notebook and the report."""

import html
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.ranges import range_facts
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._diagnostics.record import messages
from hyperspy_bethe._printing import spelled
from hyperspy_bethe._spec.records import Flag, Status

from .chemistry import listed
from .estimates import dose_gains, reduced_chisq, scaled, share
from .regions import averaged
from .thickness import thickness

_BOTH_ERRORS = (
    "The error beside a value is the noise: use it to compare pixels or spectra that were recorded "
    "alike. The error in all adds those of the model and the cross sections: quote it for a "
    "composition."
)
_NOISE_ALONE = (
    "Each error is the noise alone. It leaves out those of the model and the cross sections, which "
    "are often 20 % or more."
)
_STATUS = {
    Status.SKIPPED: "skipped",
    Status.NO_DATA: "without data",
    Status.NO_LOW_LOSS: "without a low loss",
    Status.FAILED: "failed",
    Status.GARBLED: "garbled",
}
_FLAGS = {
    Flag.AT_BOUND: "with an abundance at zero",
    Flag.SPIKE: "with a spike",
    Flag.MISSING_CHANNELS: "with missing channels",
    Flag.NOT_CONVERGED: "not converged",
    Flag.SATURATED: "saturated",
    Flag.POOR_FIT: "with a poor fit",
    Flag.EMPTY: "empty",
    Flag.NOT_DENOISED: "not denoised",
}


@dataclass(frozen=True)
class Summary:
    """The texts and tables that describe a result, not yet escaped or laid out.

    A table is a list of rows. The first is its header, except in `facts`, which has none.
    """

    title: str
    composition: list[list[str]]
    #: What is known of the elements' states, and the thickness.
    states: list[list[str]]
    on_errors: str
    edges: list[list[str]]
    facts: list[list[str]]
    notes: list[str]
    warnings: list[str]


def with_error(value: float | Floats, error: float | Floats) -> str:
    """Format a value as "value ± error", both rounded to the second digit of the error."""
    value, error = float(value), float(error)
    if not math.isfinite(value):
        return "n/a"
    if not (math.isfinite(error) and error > 1e-9 * abs(value)):
        return f"{value:.5g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -3 <= power < 5 else power
    digits = max(1 - math.floor(math.log10(error)) + power, 0)
    text = f"{value / 10.0**power:.{digits}f} ± {error / 10.0**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def summarise(records: AnyArray, description: Description) -> Summary:
    """Return the summary of a result. Lazy records are not computed, and so give no composition."""
    settings = description.settings
    edges = [
        ["Edge", "Onset (eV)", "Onset is", "Table (eV)", "Window (eV)", "Step (eV)", "Sum rule"]
    ]
    for name, edge in settings.edges.items():
        window = "{:.1f} to {:.1f}".format(*edge.window) if edge.window else "none"
        step, rule = (
            (f"{edge.step:.3g}", "yes" if edge.sum_rule else "no") if edge.hats else ("", "")
        )
        edges.append(
            [
                name,
                f"{edge.onset:.1f}",
                edge.onset_source,
                f"{edge.tabulated_onset:g}",
                window,
                step,
                rule,
            ]
        )
    mean = None
    if not is_lazy(records):
        mean = averaged(records, np.zeros(records.shape, np.int64), description)[1][0]
    return Summary(
        title=settings.title,
        composition=[] if mean is None else _composition(mean, description),
        states=[] if mean is None else _states(mean, description),
        on_errors="" if is_lazy(records) else _BOTH_ERRORS if description.shared else _NOISE_ALONE,
        edges=edges if settings.edges else [],
        facts=[["Pixels", _pixels(records)], *_denoising(records, settings), *_facts(settings)],
        notes=messages(settings.diagnostics, "note"),
        warnings=messages(settings.diagnostics, "warning"),
    )


def _composition(mean: AnyArray, description: Description) -> list[list[str]]:
    """Return the table of atomic percent, abundance and areal density, from the mean record."""
    settings, systematic = description.settings, description.systematic
    names = [*settings.edges, *settings.references]
    counted = [names.index(edge) for edge in settings.elements.values()]
    density = settings.exposure_ratio if settings.has_areal_density else None

    def cells(estimate: Callable[..., tuple[Floats, Floats]], shown: bool) -> list[str]:
        """Return the cell of a value with its noise, then that of its whole error if known."""
        whole = [_error_alone(*estimate(systematic))] if systematic else []
        return [cell * shown for cell in (with_error(*estimate(None)), *whole)]

    whole = ["± in all"] if systematic else []
    rows = [["Element", "Edge", "Atomic %", *whole, "Abundance"]]
    rows[0] += ["Atoms/nm²", *whole] if density else []
    for k in [*counted, *(k for k in range(len(names)) if k not in counted)]:
        is_edge = names[k] in settings.edges
        row = [names[k].split("_")[0], names[k]] if is_edge else [names[k], "reference"]
        row += cells(partial(share, mean, k, counted, 100), k in counted)
        row.append(with_error(*scaled(mean, k, 1)))
        row += cells(partial(scaled, mean, k, 1e10 / density), is_edge) if density else []
        rows.append(row)
    return rows


def _states(mean: AnyArray, description: Description) -> list[list[str]]:
    """Return the table of the chemical states and the thickness, from the mean record."""
    settings, rows = description.settings, []
    for quantity in listed(description, "probes" in mean.dtype.names):
        whole = _error_alone(*quantity.whole(mean)) if quantity.whole else ""
        title = quantity.title + f" ({quantity.units})" * bool(quantity.units)
        rows.append([title, with_error(*quantity.estimate(mean)), whole])
    if settings.has_thickness and np.isfinite(mean["thickness"]):
        value, error = thickness(mean, settings, None)
        rows.append(["Thickness (nm)", f"{float(f'{value:.3g}'):g}", _error_alone(value, error)])
    return [["Quantity", "Value", "± in all"], *rows] if rows else []


def _error_alone(value: Floats, error: Floats) -> str:
    return f"± {float(f'{error:.2g}'):g}" if np.isfinite(value + error) else "n/a"


def _pixels(records: AnyArray) -> str:
    """Return a line on how many pixels were fitted or flagged, and their median chi-squared."""
    if is_lazy(records):
        return f"{records.size}, not computed yet: call compute()"
    fitted = records["status"] == Status.FITTED
    counts = {text: np.sum(records["status"] == status) for status, text in _STATUS.items()}
    counts |= {text: np.count_nonzero(records["flags"] & flag) for flag, text in _FLAGS.items()}
    text = ", ".join(
        [f"{fitted.sum()} of {records.size} fitted", *(f"{n} {t}" for t, n in counts.items() if n)]
    )
    if fitted.any():
        text += f"; median reduced chi-squared {np.median(reduced_chisq(records)[fitted]):.3g}"
    return text


def _denoising(records: AnyArray, settings: Settings) -> list[list[str]]:
    """Return a row on what denoising was worth, if the records were denoised."""
    if "plain" not in records.dtype.names:
        return []
    text = "by spectra alone" if settings.options.denoise == "spectra" else "by spectra and pooling"
    gains = {} if is_lazy(records) else dose_gains(records, settings)
    worth = ", ".join(f"{float(f'{gain:.2g}'):g} for {name}" for name, gain in gains.items())
    return [["Denoised", text + f"; worth the dose times {worth}" * bool(worth)]]


def _facts(settings: Settings) -> list[list[str]]:
    """Return rows of a label and a text that say how the fit was set up."""
    s, noise = settings, settings.noise
    facts = {
        "Method": s.options.method
        + (", Poisson likelihood" if s.options.loss_function != "ls" else "")
    }
    if s.options.method != "conventional":
        facts["Background"] = s.background
    if s.edges:
        facts["Cross sections"] = (
            f"{s.options.GOS}, {'with' if s.options.bound_states else 'without'} bound states"
        )
        facts["Microscope"] = (
            f"{s.options.beam_energy:g} keV, convergence {s.options.convergence_angle:g} mrad, "
            f"collection {s.options.collection_angle:g} mrad"
        )
    gaps = "".join(", without {:.1f} to {:.1f} eV".format(*gap) for gap in s.masked_ranges[:5])
    facts["Range"] = (
        "{:.1f} to {:.1f} eV".format(*s.energy_range) + gaps + " ..." * (len(s.masked_ranges) > 5)
    )
    if s.ranges:
        del facts["Range"]
        facts |= range_facts(s.ranges)
    facts["Low loss"] = s.low_loss
    if s.low_loss != "none":
        facts["Low loss"] += (
            f"; exposure ratio {s.exposure_ratio:.4g}"
            if s.exposure_ratio
            else "; exposure ratio unknown"
        )
    source = (
        "the signal's variance" if noise.gain is None else f"gain {noise.gain:.3g} ({noise.source})"
    )
    correlation = ", ".join(f"{c:.2f}" for c in noise.correlation[:4]) or "none"
    facts["Noise"] = f"{source}; correlation {correlation}" + " ..." * (len(noise.correlation) > 4)
    if noise.dark_variance:
        facts["Noise"] += f"; dark variance {noise.dark_variance:.3g}"
    known = s.options.calibration.factors if s.options.calibration else {}
    for title, errors in (
        ("Model's error", s.model_errors),
        (
            "Cross section's error",
            {k: v for k, v in s.cross_section_errors.items() if k not in known},
        ),
    ):
        if sizes := [f"{name} {100 * error:.0f} %" for name, error in errors.items() if error]:
            facts[title] = ", ".join(sizes)
    for element, fit in s.standards.items():
        change = "blurred" if fit.broadening >= 0 else "sharpened"
        facts[f"{element} standards"] = (
            f"moved by {fit.shift:+.2f} eV ({fit.shift_source}), {change} by "
            f"{abs(fit.broadening):.1f} eV; they leave {100 * fit.misfit:.0f} % of the edge from "
            "{:.0f} to {:.0f} eV".format(*fit.span)
        )
    if s.options.calibration:
        factors = [
            f"{name} × {f:.3f}"
            for name, f in s.options.calibration.factors.items()
            if name in s.edges
        ]
        facts["Calibration"] = (
            f"on {s.options.calibration.compound}: {', '.join(factors) or 'not used'}"
        )
    if s.elements:
        facts["Atomic % covers"] = ", ".join(s.elements)
    return [list(item) for item in facts.items()]


def aligned(rows: list[list[str]]) -> str:
    """Lay out a table as plain text, in left-aligned columns."""
    rows = [[spelled(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_text(summary: Summary) -> str:
    """Lay out a summary for the terminal."""
    # A title comes from a user's file, and must not steer the terminal.
    title = "".join(c if c.isprintable() else " " for c in summary.title)
    labelled = [
        *(f"Note: {n}" for n in summary.notes),
        *(f"Warning: {w}" for w in summary.warnings),
    ]
    blocks = [
        "Quantification" + (f" of {title}" if title else ""),
        aligned(summary.composition),
        aligned(summary.states),
        textwrap.fill(summary.on_errors, 100),
        *map(aligned, (summary.edges, summary.facts)),
        "\n".join(textwrap.fill(message, 100, subsequent_indent="  ") for message in labelled),
    ]
    return spelled("\n\n".join(filter(None, blocks)))


def html_table(rows: list[list[str]], header: bool = True) -> str:
    """Lay out a table as HTML, with its cells escaped.

    If `header` is False, the first column heads the rows instead of the first row the columns.
    """

    def cell(i: int, j: int) -> str:
        tag = "th" if (i if header else j) == 0 else "td"
        return f'<{tag} style="text-align:left;padding:2px 10px">{html.escape(rows[i][j])}</{tag}>'

    body = "".join(
        f"<tr>{''.join(cell(i, j) for j in range(len(row)))}</tr>" for i, row in enumerate(rows)
    )
    return f'<table style="margin:6px 0">{body}</table>' if rows else ""


def as_html(summary: Summary) -> str:
    """Lay out a summary as HTML, for the notebook."""
    return "".join(
        [
            "<div><b>Quantification",
            f" of {html.escape(summary.title)}</b>" if summary.title else "</b>",
            html_table(summary.composition),
            html_table(summary.states),
            f"<p>{html.escape(summary.on_errors)}</p>",
            html_table(summary.edges),
            html_table(summary.facts, header=False),
            *(f"<p>{html.escape(note)}</p>" for note in summary.notes),
            *(f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in summary.warnings),
            "</div>",
        ]
    )
