"""Spectra and maps of known composition, for demonstrations, tests and planning."""

import math
import os
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._checks import check_choice, check_positive
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.named_edges import no_edge_error
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._io.signals import as_spectra
from hyperspy_bethe._physics.kinematics import Microscope, sum_rule_weights
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.edge import GAP, Edge
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._survey.edges.shells import candidate_edges, is_minor

_PLASMON_ENERGY, _PLASMON_WIDTH = 22.0, 12.0
#: The low loss starts this many zero-loss widths below 0 eV.
_LEAD_IN_WIDTHS = 10
_VALUES_PER_CHUNK = 2**21
_NM2_PER_BARN = 1e-10


class Simulation(NamedTuple):
    """Simulated signals, and by edge the true single-scattering cross section of each phase."""

    core_loss: Any
    low_loss: Any
    edges: dict[str, Any]


def simulate(
    composition: Mapping[str, Any],
    *,
    shape: tuple[int, ...] = (),
    pixel_size: float = 0.1,
    energy_range: tuple[float, float] = (300, 1323),
    dispersion: float = 1.0,
    thickness: Any = 0.3,
    dose: float = 1e9,
    signal_to_background: float = 0.5,
    background_exponent: float = 3.0,
    fine_structure_width: float = 60.0,
    phases: Any = 0,
    zero_loss_width: float = 2.0,
    low_loss: str = "per pixel",
    exposure_ratio: float = 100.0,
    beam_energy: float = 300.0,
    convergence_angle: float = 0.0,
    collection_angle: float = 50.0,
    GOS: str = "atomic",
    gos_file_path: str | os.PathLike[str] | None = None,
    bound_states: bool = True,
    noise: bool = True,
    gain: float = 1.0,
    blur: float = 0.0,
    seed: int = 0,
    lazy: bool = False,
) -> Simulation:
    """Simulate a core-loss spectrum or map with its low loss.

    Parameters
    ----------
    composition
        Atoms/nm² by element: a number, or an array that is the map.
    shape
        The shape of the map as an array, (y, x), where no argument gives it.
    pixel_size
        In nm. It only calibrates the axes.
    energy_range, dispersion
        The first and last channel and the width of a channel, in eV.
    thickness
        t/lambda, a number or a map. It sets the plasmons and scales the background.
    dose
        Electrons per pixel that enter the spectrometer during the core loss's exposure.
    signal_to_background
        The mean pixel's first edge over its background, 50 eV above the onset.
    background_exponent
        The background is a power law, which is not convolved.
    fine_structure_width
        How far the fine structure reaches, in eV; 0 for none. It is a damped oscillation that
        obeys the sum rule, and ends before the next edge.
    phases
        A map of whole numbers from 0. Each phase has its own fine structure.
    zero_loss_width
        The full width at half maximum, in eV.
    low_loss
        ``"per pixel"``, or ``"one"`` for the mean, free of noise, or ``"none"`` for spectra without
        plural scattering or broadening.
    exposure_ratio
        The exposure of the core loss over that of the low loss.
    beam_energy, convergence_angle, collection_angle, GOS, gos_file_path, bound_states
        As in :func:`quantify`.
    noise
        Whether to draw Poisson noise.
    gain, blur
        The detector spreads each electron's `gain` counts over a Gaussian with a standard deviation
        of `blur` channels, which correlates the noise.
    seed
        Seeds the noise. The fine structure does not depend on it.
    lazy
        Whether to make the spectra only when they are computed. They are the same either way.

    Returns
    -------
    Simulation
        The signals carry the elements, the microscope's values and the exposures in their metadata.

    Examples
    --------
    >>> core_loss, low_loss, _ = simulate({"Ti": 300, "O": 600}, shape=(8, 8))
    """
    check_choice("low_loss", low_loss, ("per pixel", "one", "none"))
    given = locals()
    for name in (
        "pixel_size",
        "dispersion",
        "dose",
        "signal_to_background",
        "zero_loss_width",
        "exposure_ratio",
        "gain",
    ):
        check_positive(name, given[name])
    for name in ("fine_structure_width", "blur"):
        check_positive(name, given[name], zero=True)
    options = Options(
        GOS=GOS, gos_file_path=gos_file_path, bound_states=bound_states, energy_range=energy_range
    )
    first, last = options.energy_range
    check_positive("The start of energy_range", first)
    grid = Grid(first, dispersion, round((last - first) / dispersion) + 1)
    microscope = Microscope(beam_energy, convergence_angle, collection_angle)
    names = [parse_name(element) for element in composition]
    edges = [
        e
        for e in candidate_edges(names, (first, last), microscope, options)
        if first < e.onset < last
    ]
    if not edges:
        raise no_edge_error(names, (first, last))
    maps = _broadcast_maps(shape, thickness, phases, *composition.values())
    densities = {name.element: values for name, values in zip(names, maps[2:], strict=True)}

    zero = 0 if low_loss == "none" else math.ceil(_LEAD_IN_WIDTHS * zero_loss_width / dispersion)
    low_grid = Grid(
        -zero * dispersion, dispersion, 1 if low_loss == "none" else max(grid.size, 4 * zero)
    )
    energy = grid.extended(low_grid.size, zero)
    major_edges = [edge for edge in edges if not is_minor(edge)]
    shapes = np.array(
        [
            [
                _solid_edge(e, major_edges, energy, dispersion, fine_structure_width, phase)
                for e in edges
            ]
            for phase in range(int(maps[1].max()) + 1)
        ]
    )
    first_edge = max(edges, key=lambda e: (e in major_edges, densities[e.element].any(), -e.onset))
    height = (
        first_edge.mean(np.array(first_edge.onset + 45), np.array(first_edge.onset + 55))
        * densities[first_edge.element].mean()
    )
    background = (
        height
        / signal_to_background
        * (grid.energy / (first_edge.onset + 50)) ** -background_exponent
    )
    experiment = _Experiment(
        shapes=shapes * _NM2_PER_BARN * dispersion * dose,
        background=background * _NM2_PER_BARN * dispersion * dose,
        mean_thickness=float(maps[0].mean()),
        low_grid=low_grid,
        zero_loss_width=zero_loss_width,
        low_dose=dose / exposure_ratio,
        detector=_Detector(noise, gain, blur),
        seed=seed,
    )
    per_pixel = np.stack([*maps[:2], *(densities[edge.element] for edge in edges)], axis=-1)
    axes = [
        {"size": size, "scale": pixel_size, "units": "nm", "name": "xyz"[k : k + 1] or f"axis {k}"}
        for k, size in reversed(list(enumerate(per_pixel.shape[-2::-1])))
    ]

    def signal(data: AnyArray, axes: list[Any], own: Grid, title: str, exposure: float) -> Any:
        data = data if lazy else np.asarray(data)
        made = as_spectra(data, axes, own.offset, dispersion, title, "Counts", "EELS_Bethe")
        made.set_microscope_parameters(beam_energy, convergence_angle, collection_angle)
        made.metadata.set_item("Acquisition_instrument.TEM.Detector.EELS.dwell_time", exposure)
        return made

    core = signal(
        _lazy_spectra(_core_loss, experiment, per_pixel, grid.size),
        axes,
        grid,
        "Simulated core loss",
        0.01,
    )
    core.add_elements(list(densities))
    low = None
    if low_loss != "none":
        if low_loss == "one":
            counts = (
                _scattering(experiment, np.array([experiment.mean_thickness]))[0]
                * experiment.low_dose
            )
            counts, axes = _Detector(False, gain, blur)(counts, None), []
        else:
            counts = _lazy_spectra(_low_loss, experiment, per_pixel, low_grid.size)
        low = signal(counts, axes, low_grid, "Simulated low loss", 0.01 / exposure_ratio)
    measured = slice(low_grid.size - 1 - zero, low_grid.size - 1 - zero + grid.size)
    by_phase = [{"size": len(shapes), "name": "phase"}] if len(shapes) > 1 else []
    truth = {
        e.name: as_spectra(
            shapes[:, k, measured], by_phase, first, dispersion, e.name, "Cross section (barn/eV)"
        )
        for k, e in enumerate(edges)
    }
    return Simulation(core, low, truth)


def _broadcast_maps(shape: tuple[int, ...], *given: Any) -> list[Floats]:
    """Broadcast the thickness, the phases and the densities to one shape, and check them."""
    try:
        maps = list(
            np.broadcast_arrays(*(np.asarray(a, float) for a in given), np.empty(shape, bool))
        )[:-1]
    except ValueError:
        raise ValueError(
            "composition, thickness and phases must be numbers, or maps of one shape."
        ) from None
    if not all(np.all(np.isfinite(a) & (a >= 0)) for a in maps) or np.any(maps[1] % 1):
        raise ValueError(
            "composition, thickness and phases must not be negative, and phases are whole numbers."
        )
    return maps


def _solid_edge(
    edge: Edge, major_edges: list[Edge], energy: Floats, dispersion: float, width: float, phase: int
) -> Floats:
    """Return the atom's cross section with a random fine structure that obeys the sum rule.

    The fine structure is fixed by the edge and the `phase`. It reaches `width` eV at most, and ends
    before the next major edge. A minor edge has none.
    """
    atomic = edge.atomic(energy, dispersion, ())
    width = min([width, *(e.onset - GAP - edge.onset for e in major_edges if e.onset > edge.onset)])
    above = energy - edge.onset
    inside = (atomic > 0) & (above < width)
    if edge not in major_edges or inside.sum() < 4:
        return atomic
    rng = np.random.default_rng([zlib.crc32(edge.name.encode()), phase])
    # Backscattering from neighbours is periodic in the wave number of the ejected electron.
    wave_number = np.sqrt(above[inside].clip(0))
    waves = np.sin(rng.uniform(1.0, 2.4, (3, 1)) * wave_number + rng.uniform(0, 2 * np.pi, (3, 1)))
    envelope = atomic[inside] * np.cos(np.pi / 2 * above[inside] / width) ** 2
    added = envelope * waves.sum(axis=0) / (1 + above[inside] / 100)
    weights = sum_rule_weights(energy[inside], edge.microscope)
    added -= envelope * (weights @ added) / (weights @ envelope)
    atomic[inside] += 0.6 * added / np.max(np.abs(added) / atomic[inside])
    return atomic


@dataclass(frozen=True)
class _Detector:
    """A detector that turns expected electrons into counts, with noise, blur and gain."""

    noise: bool
    gain: float
    blur: float

    def __call__(self, expected: Floats, rng: Any) -> AnyArray:
        counts = rng.poisson(expected.clip(0)).astype(float) if self.noise else expected
        if self.blur:
            reach = math.ceil(4 * self.blur)
            spread = np.exp(-0.5 * (np.arange(-reach, reach + 1) / self.blur) ** 2)
            counts = convolve1d(counts, spread / spread.sum(), axis=-1, mode="reflect")
        return (self.gain * counts).astype(np.float32 if self.noise else float)


@dataclass(frozen=True, eq=False)
class _Experiment:
    """The specimen, beam and detector from which any chunk of spectra can be made.

    `shapes[phase, edge]` are electrons per channel for one atom/nm², before convolution.
    """

    shapes: Floats
    background: Floats
    mean_thickness: float
    low_grid: Grid
    zero_loss_width: float
    low_dose: float
    detector: _Detector
    seed: int


def _lazy_spectra(function: Any, experiment: _Experiment, per_pixel: Floats, size: int) -> da.Array:
    """Return the dask array of spectra, of `size` channels, that `function` makes chunk by chunk.

    `per_pixel` holds each pixel's thickness, its phase and a density for each edge. The chunks, and
    with them the random numbers, follow from the shape alone.
    """
    per_pixel = np.atleast_2d(per_pixel)
    chunks: list[int] = []
    room = max(_VALUES_PER_CHUNK // size, 1)
    for length in per_pixel.shape[-2::-1]:
        chunks.insert(0, min(length, room))
        room //= chunks[0]
    blocks = da.from_array(per_pixel, (*chunks, -1), name=False)
    meta = np.empty((0,) * blocks.ndim, np.float32 if experiment.detector.noise else float)
    name = f"simulated-{uuid.uuid4().hex}"
    return blocks.map_blocks(
        partial(function, experiment), chunks=(*blocks.chunks[:-1], (size,)), meta=meta, name=name
    )


def _scattering(experiment: _Experiment, thickness: Floats) -> Floats:
    """Return the probability of each energy loss, for each t/lambda in `thickness`.

    It holds the zero-loss peak, and plasmons by Poisson's law.
    """
    grid = experiment.low_grid
    if grid.size == 1:
        return np.ones((*thickness.shape, 1))
    size = fft.next_fast_len(2 * grid.size + grid.channels(20 * _PLASMON_ENERGY), real=True)
    loss = grid.dispersion * np.arange(size)
    plasmon = (
        loss
        / ((loss**2 - _PLASMON_ENERGY**2) ** 2 + (loss * _PLASMON_WIDTH) ** 2)
        * np.exp(-((loss / 200) ** 2))
    )
    plasmon *= -np.expm1(-((loss / 8) ** 4))  # A band gap.
    peak = np.exp(-4 * np.log(2) * ((loss + grid.offset) / experiment.zero_loss_width) ** 2)
    distinct, inverse = np.unique(thickness, return_inverse=True)
    plural = np.exp(distinct[:, None] * (fft.rfft(plasmon / plasmon.sum()) - 1))
    return fft.irfft(plural * fft.rfft(peak / peak.sum()), size)[
        inverse.reshape(thickness.shape), : grid.size
    ].clip(0)


def _low_loss(experiment: _Experiment, block: Floats, block_id: tuple[int, ...] = ()) -> AnyArray:
    """Return the low-loss counts of one chunk of pixels."""
    expected = _scattering(experiment, block[..., 0]) * experiment.low_dose
    return experiment.detector(expected, np.random.default_rng([experiment.seed, 1, *block_id]))


def _core_loss(experiment: _Experiment, block: Floats, block_id: tuple[int, ...] = ()) -> AnyArray:
    """Return the core-loss counts of one chunk of pixels: convolved edges on a background."""
    distinct, inverse = np.unique(block.reshape(-1, block.shape[-1]), axis=0, return_inverse=True)
    thickness, phases, densities = distinct[:, 0], distinct[:, 1], distinct[:, 2:]
    single = np.empty((len(distinct), experiment.shapes.shape[-1]))
    for phase, shapes in enumerate(experiment.shapes):
        single[phases == phase] = densities[phases == phase] @ shapes
    relative = (
        thickness / experiment.mean_thickness
        if experiment.mean_thickness
        else np.ones_like(thickness)
    )
    expected = (
        convolve(single, _scattering(experiment, thickness))
        + relative[:, None] * experiment.background
    )
    expected = expected[inverse.reshape(block.shape[:-1])]
    return experiment.detector(expected, np.random.default_rng([experiment.seed, 0, *block_id]))
