"""Seeded spectra of compounds, made without the fit's model.

The atomic cross sections are the one thing that the truth and the fit share. These specimens
therefore do not test the scale of a cross section; only real ones do.
"""

from pathlib import Path

import numpy as np
from compounds import COMPOUNDS, NEIGHBOURS, OVERLAPPING, WITH_A_TRACE
from edges import KINDS, major_onsets, shells
from instrument import DETECTORS, channels, record, with_faults
from scattering import ANCHOR, plural_scattering, single_scattering
from specimen import Specimen, optics
from spectra import Floats, as_signal

#: By group, its compounds and its seeds. The even seeds are for development.
GROUPS = {
    "compounds": (COMPOUNDS, range(240)),
    "overlaps": (OVERLAPPING, range(1000, 1120)),
    "traces": (WITH_A_TRACE, range(2000, 2120)),
    "short": (NEIGHBOURS, range(3000, 3060)),
}
HALVES = ("development", "reported")
#: The least and the most of a trace, as shares of all atoms.
TRACE_SHARES = (0.002, 0.03)
DISPERSIONS = (0.1, 0.2, 0.25, 0.3, 0.5, 1.0, 2.0, 3.0, 4.0)
#: By how much the unknown background multiplies the counting error of an edge.
BACKGROUND_PENALTY = 3.0


def seeds(group: str, half: str) -> range:
    return GROUPS[group][1][HALVES.index(half) :: 2]


def simulated_specimen(seed: int, folder: Path) -> Specimen:
    """One spectrum. `folder` holds the real edges that lend it their structure."""
    # Separate streams, so that a change to one stage leaves the others' draws alone.
    rng, physics, faults_rng, noise = np.random.default_rng(seed).spawn(4)
    # Both halves go through the compounds in the same shuffled order.
    group = next(name for name, (_, own) in GROUPS.items() if seed in own)
    compounds = GROUPS[group][0]
    order = np.random.default_rng(0).permutation(len(compounds))
    compound = dict(compounds[order[seed // 2 % len(compounds)]])
    if group == "traces":
        trace, *host = compound
        share = _log_uniform(rng, *TRACE_SHARES)
        compound[trace] = share / (1 - share) * sum(compound[edge] for edge in host)
    atoms = {edge.split("_")[0]: count for edge, count in compound.items()}
    top, *_, bottom = compound
    numerator, *_, denominator = atoms

    given = seed // 2 % 4 != 3
    thickness = _log_uniform(rng, 0.1, 1.5 if given else 0.5)
    microscope = optics(
        float(rng.choice([100, 120, 200, 200, 300])),
        float(rng.choice([0, 2, 10, 20, 30])),
        round(_log_uniform(rng, 6, 100), 1),
    )
    axis = _short_axis(compound, rng) if group == "short" else _axis(compound, rng)
    dispersion = round(axis[1] - axis[0], 6)
    step = dispersion / np.ceil(dispersion / 0.25)
    grid = np.arange(step, max(axis[-1], ANCHOR) + 200, step)
    single, cores = single_scattering(atoms, grid, thickness, microscope, folder, physics)
    resolution = np.hypot(rng.uniform(0.3, 1.2), rng.uniform(1, 2) * dispersion)
    energy, beam = plural_scattering(single, step, resolution)

    detector = str(rng.choice(DETECTORS))
    low_axis = (np.arange(axis.size) - round(max(20 / dispersion, 25))) * dispersion
    low_loss = channels(energy, beam, low_axis) * _log_uniform(rng, 1e7, 1e9)
    core_loss = channels(energy, beam, axis)
    variance = sum(
        _variance(e, axis, core_loss, grid, cores[e] * np.exp(-thickness / 2))
        for e in ([bottom] if group == "traces" else [top, bottom])
    )
    core_loss, faults = with_faults(core_loss, detector, faults_rng)
    dose = variance / _log_uniform(rng, 0.003, 0.03) ** 2
    counts, low_counts = record(dose * core_loss, low_loss, detector, noise)

    low = {"low_loss": as_signal(low_counts, low_axis[0], dispersion)} if given else {}
    formula = "".join(f"{e}{n:.2g}" if n != 1 else e for e, n in atoms.items())
    return Specimen(
        name=f"{seed} {formula}",
        core_loss=as_signal(counts, axis[0] + rng.uniform(-3, 3), dispersion),
        elements=tuple(compound),
        options=microscope | low,
        numerator=numerator,
        denominator=denominator,
        true_ratio=atoms[numerator] / atoms[denominator],
        true_percent=100 * atoms[numerator] / sum(atoms.values()),
        faults={
            **faults,
            "detector": detector,
            "low loss": "given" if given else "none",
            "t/lambda": _band(thickness, 0.3, 0.8),
            "channel (eV)": _band(dispersion, 0.5, 2),
            "range (eV)": _band(axis[-1] - axis[0], 800, 2000),
            "lowest edge (eV)": _band(min(map(_onset, compound)), 250, 600),
            "numerator's edge": KINDS[top],
        },
        true_edges=tuple(
            edge
            for element in atoms
            for edge, onsets in shells(element).items()
            if any(axis[0] < onset < axis[-1] for onset in onsets.values())
        ),
    )


def _onset(edge: str) -> float:
    return min(major_onsets(edge).values())


def _axis(compound: dict[str, float], rng: np.random.Generator) -> Floats:
    """The true energies of the channels."""
    first = min(map(_onset, compound))
    last = max(max(major_onsets(edge).values()) for edge in compound)
    share = rng.uniform(0.3, 0.6) if rng.random() < 0.25 else rng.uniform(0.6, 0.88)
    start = min(max(share * first, 45), first - 30)
    reach = _log_uniform(rng, 110, 500) if rng.random() < 0.6 else rng.uniform(500, 2500)
    span = min(last + reach, 4000) - start
    dispersion = rng.choice([d for d in DISPERSIONS if 512 <= span / d <= 4096])
    return start + dispersion * np.arange(int(span / dispersion))


def _short_axis(compound: dict[str, float], rng: np.random.Generator) -> Floats:
    """At most 150 eV, with 10 eV or more before the first edge and 25 eV after the last."""
    first, last = min(map(_onset, compound)), max(map(_onset, compound))
    least = max(last - first + 35, 50)
    span = rng.uniform(least, 150)
    start = first - 10 - rng.uniform(0.2, 0.6) * (span - (last - first + 35))
    dispersion = rng.choice([0.1, 0.2, 0.25])
    return start + dispersion * np.arange(int(span / dispersion))


def _variance(edge: str, axis: Floats, spectrum: Floats, grid: Floats, core: Floats) -> float:
    """Roughly, the relative variance of an abundance for a dose of one electron."""
    onset = _onset(edge)
    under = spectrum[(axis > onset) & (axis < onset + 100)].sum()
    return BACKGROUND_PENALTY**2 * under / core[(grid > onset) & (grid < onset + 100)].sum() ** 2


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _band(value: float, low: float, high: float) -> str:
    if value < low:
        return f"under {low:g}"
    return f"{low:g} to {high:g}" if value < high else f"{high:g} or more"
