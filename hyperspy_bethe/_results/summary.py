"""A result in words and tables, for the terminal, the notebook and the report."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.ranges import range_facts
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.records import Flag, Status

from .chemistry import listed
from .estimates import dose_gains, reduced_chisq, scaled, share
from .regions import averaged
from .selections import Axes, coordinates, selected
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


#: These concern a valence, a shift or a white-line ratio, and not the composition.
_ON_STATES = {
    Code.ALIGNED_BY_STANDARDS,
    Code.DRIFT_OR_VALENCE,
    Code.NO_WHITE_LINE_RATIO,
    Code.STANDARDS_ALIKE,
    Code.STANDARDS_FAR_FROM_ONSET,
    Code.STANDARDS_MISFIT,
    Code.STANDARDS_SHIFT_AMBIGUOUS,
    Code.STANDARDS_WITHOUT_EDGE,
    Code.VALENCE_BEYOND_CURVE,
    Code.WHITE_LINES_LIFTED,
}
_OF_REGIONS = ["region"], ["distance"]
_BRIEF = ("Pixels", "Denoised", "Microscope", "Low loss", "Calibration")
#: By the index of a table's row, what concerns it.
Caveats = dict[int, list[Diagnostic]]


@dataclass(frozen=True)
class Summary:
    """The texts and tables that describe a result, not yet escaped or laid out.

    A table is a list of rows. The first is its header, except in `facts` and `brief`.
    """

    title: str
    composition: list[list[str]]
    #: What is known of the elements' states, and the thickness.
    states: list[list[str]]
    on_errors: str
    edges: list[list[str]]
    facts: list[list[str]]
    #: The few of those that the terminal shows.
    brief: list[list[str]]
    diagnostics: tuple[Diagnostic, ...]
    #: Whether the composition has a row for each region, and not for each element.
    of_regions: bool = False

    def caveats(self) -> tuple[Caveats, Caveats, list[Diagnostic]]:
        """Sort the diagnostics to rows of the composition, to those of the states, or to all."""
        composition: Caveats = {}
        states: Caveats = {}
        general = []
        for own in self.diagnostics:
            names = {own.subject, own.subject.split("_")[0], own.values.get("other")} - {""}
            of_state = [i for i, row in enumerate(self.states) if names & {*row[0].split()}]
            rows = [i for i, row in enumerate(self.composition) if i and names & {*row[:2]}]
            if own.code in _ON_STATES and of_state:
                states.setdefault(of_state[0], []).append(own)
            elif rows and not self.of_regions:
                for i in rows:
                    composition.setdefault(i, []).append(own)
            else:
                general.append(own)
        return composition, states, general


def with_error(value: float | Floats, error: float | Floats) -> str:
    """Format a value as "value ± error", both rounded to the second digit of the error."""
    value, error = float(value), float(error)
    if not math.isfinite(value):
        return "n/a"
    if not (math.isfinite(error) and error > 1e-9 * abs(value)):
        return f"{value:.5g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -2 <= power < 5 else power
    digits = 1 - math.floor(math.log10(error)) + power
    text = " ± ".join(
        f"{round(own / 10.0**power, digits) + 0:.{max(digits, 0)}f}" for own in (value, error)
    )
    return f"({text})e{power}" if power else text


def summarise(records: AnyArray, description: Description, axes: Axes) -> Summary:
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
    composition, states, of_regions = [], [], [own.get("name") for own in axes] in _OF_REGIONS
    if of_regions and not is_lazy(records):
        composition = _regions(records, description, axes[0])
    elif not is_lazy(records):
        mean = averaged(records, selected(None, records.shape, axes).weights, description)[0]
        composition, states = _composition(mean, description), _states(mean, description)
    on_errors = _BOTH_ERRORS if description.shared else _NOISE_ALONE
    facts = [["Pixels", _pixels(records)]] * (not of_regions)
    facts += _denoising(records, settings) + _facts(settings)
    return Summary(
        title=settings.title,
        composition=composition,
        states=states,
        on_errors="" if is_lazy(records) else on_errors,
        edges=edges if settings.edges else [],
        facts=facts,
        brief=_brief(facts, settings),
        diagnostics=settings.diagnostics,
        of_regions=of_regions,
    )


def _brief(facts: list[list[str]], settings: Settings) -> list[list[str]]:
    known = {row[0]: row[1] for row in facts}
    fit = [known["Method"], *(f"{own} background" for own in [known.get("Background")] if own)]
    onsets = ", ".join(f"{name} {edge.onset:.1f}" for name, edge in settings.edges.items())
    return [
        *(row for row in facts if row[0] in _BRIEF or row[0].endswith("standards")),
        ["Fit", ", ".join([*fit, *filter(None, [known.get("Range")])])],
        *(row for row in facts if row[0].startswith("Range ")),
        *[["Onsets (eV)", onsets]] * bool(onsets),
    ]


def _regions(records: AnyArray, description: Description, axis: dict[str, Any]) -> list[list[str]]:
    """Return a row for each region or step of a profile, with its composition and valences."""
    settings, systematic = description.settings, description.systematic
    counted = [settings.quantities.index(edge) for edge in settings.elements.values()]
    estimators: dict[str, Any] = {
        f"{name} (at. %)": [
            partial(share, index=k, of=counted, factor=100, systematic=own)
            for own in (None, systematic)
        ]
        for name, k in zip(settings.elements, counted, strict=True)
    }
    if not estimators:
        estimators = {
            name: [partial(scaled, index=k, factor=1)] * 2
            for k, name in enumerate(settings.quantities)
        }
    estimators |= {
        own.title: [own.estimate, own.whole]
        for own in listed(description, False)
        if own.kind == "valence"
    }
    units = f" ({axis['units']})" if axis.get("units") else ""
    columns = [[axis["name"].capitalize() + units, *(f"{at:.4g}" for at in coordinates(axis))]]
    for title, (noise, whole) in estimators.items():
        columns.append([title, *map(with_error, *noise(records))])
        columns += [["± in all", *map(_error_alone, *whole(records))]] * bool(systematic)
    return [list(row) for row in zip(*columns, strict=True)]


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
        rows.append(
            ["Thickness (nm)", with_error(value, error).split()[0], _error_alone(value, error)]
        )
    return [["Quantity", "Value", "± in all"], *rows] if rows else []


def _error_alone(value: Floats, error: Floats) -> str:
    return f"± {float(f'{error:.2g}'):g}" if np.isfinite(value + error) else "n/a"


def unusual_pixels(records: AnyArray) -> dict[str, int]:
    """Return how many pixels have each status or flag that any has, by its words."""
    counts = {text: np.sum(records["status"] == status) for status, text in _STATUS.items()}
    counts |= {text: np.count_nonzero(records["flags"] & flag) for flag, text in _FLAGS.items()}
    return {text: int(count) for text, count in counts.items() if count}


def _pixels(records: AnyArray) -> str:
    """Return a line on how many pixels were fitted or flagged, and their median chi-squared."""
    if is_lazy(records):
        return f"{records.size}, not computed yet: call compute()"
    fitted = records["status"] == Status.FITTED
    counts = (f"{count} {text}" for text, count in unusual_pixels(records).items())
    text = ", ".join([f"{fitted.sum()} of {records.size} fitted", *counts])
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
