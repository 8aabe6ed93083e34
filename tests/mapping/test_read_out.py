"""The read-out of a map against an exact solve of each pixel. `-s` prints the figures."""

from dataclasses import replace
from unittest import mock

import hyperspy.api as hs
import numpy as np
import pytest
from expected import expecting
from scipy.signal import fftconvolve

import hyperspy_bethe as hb
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.solver import Solver
from hyperspy_bethe._spec.records import square

SHAPE = (12, 16)
RAMP = np.linspace(0, 1, np.prod(SHAPE)).reshape(SHAPE)
SIDE = np.mgrid[: SHAPE[0], : SHAPE[1]][1] >= 8


@one_blas_thread()
def distances(result, most=64):
    """In standard errors: of the values, of the linear values, of the hats, and the share exact."""
    found = []
    for segment in result._source.segments:
        job = replace(segment.job, keep_hats=True, keep_hat_errors=True)
        pixels = segment.pixels.loaded().flattened()
        pixels = pixels.at(np.s_[:: -(-len(pixels.counts) // most)])
        spy = mock.patch.object(
            Solver, "solve_exactly", autospec=True, side_effect=Solver.solve_exactly
        )
        with spy as solved:
            ours = fit_block(job, pixels)
        exact = fit_block(replace(job, classes=None), pixels)
        assert np.array_equal(ours["status"], exact["status"])
        # A spike at the very threshold may be found by one alone.
        same = (exact["status"] == 0) & (ours["channels"] == exact["channels"])
        assert same.sum() >= 0.97 * np.sum(exact["status"] == 0)
        ours, exact = ours[same], exact[same]
        errors, own, linear = (
            np.sqrt(np.diagonal(square(a), axis1=1, axis2=2))
            for a in (exact["covariance"], ours["linear_covariance"], exact["linear_covariance"])
        )
        moved, seen = ours["values"] - exact["values"], exact["hat_errors"] > 0
        found.append(
            {
                "values": moved / errors,
                "linear": (moved - ours["lifts"] + exact["lifts"]) / linear,
                "hats": (ours["hats"] - exact["hats"])[seen] / exact["hat_errors"][seen],
                "errors": own / linear - 1,
                "chisq": ours["chisq"] / exact["chisq"] - 1,
                "exact": [sum(len(call.args[1]) for call in solved.call_args_list) / same.size],
            }
        )
    return {name: np.concatenate([np.ravel(own[name]) for own in found]) for name in found[0]}


def check(name, result):
    found = distances(result)
    rms = {key: np.sqrt(np.mean(own**2)) for key, own in found.items()}
    worst = {key: np.abs(own).max(initial=0) for key, own in found.items()}
    print(f"\n{name}:", *(f"{key} {rms[key]:.3f}/{worst[key]:.2f}" for key in found))
    for key in ("values", "linear", "hats"):
        assert rms[key] <= 0.1 and worst[key] <= 0.5, key
    assert rms["errors"] < 0.05 and rms["chisq"] < 0.01
    return worst["exact"]


def scene(kind, dose):
    """A map with a noisy low loss in each pixel, whose strength varies by a fifth."""
    rng = np.random.default_rng(1)
    composition, thickness = {"Ti": 300, "O": 900, "Mn": 150}, 0.4 + 0 * RAMP
    if kind == "wedge":
        thickness = 0.1 + 1.3 * RAMP
        composition = {element: 2.5 * thickness * n for element, n in composition.items()}
    if kind == "interface":
        composition, thickness = (
            {"Ti": 400.0 * ~SIDE, "O": 900, "Mn": 400.0 * SIDE},
            0.3 + 0.4 * SIDE,
        )
    core, low, _ = hb.simulate(
        composition, energy_range=(380, 800), dispersion=0.5, thickness=thickness,
        phases=SIDE * 1, dose=dose, noise=False, zero_loss_width=1.5,
    )  # fmt: skip
    counts, losses = np.array(core.data, float), np.array(low.data, float)
    if kind == "white lines":
        energy, zero = core.axes_manager[-1].axis, losses[0, 0].argmax()
        lines = sum(
            rng.uniform(0.3, 2, (*SHAPE, 1))
            * np.exp(-(((energy - place - rng.uniform(-1, 1, (*SHAPE, 1))) / 0.9) ** 2))
            for place in (459, 464.5, 642, 653)
        )
        spread = fftconvolve(lines, losses / losses.sum(axis=-1, keepdims=True), axes=-1)
        counts += counts[..., [300]] * spread[..., zero : zero + energy.size]
    shifts = rng.normal(0, 0.4, (*SHAPE, 1)) + (kind == "drift") * 24 * (RAMP[..., None] - 0.5)
    current = rng.uniform(0.9, 1.1, (*SHAPE, 1))
    for signal, expected in ((core, counts), (low, losses)):
        padded = np.pad(expected, ((0, 0), (0, 0), (64, 64)), "edge")
        phases = np.exp(-2j * np.pi * np.fft.rfftfreq(padded.shape[-1]) * shifts)
        moved = np.fft.irfft(np.fft.rfft(padded) * phases, padded.shape[-1])[..., 64:-64]
        signal.data = rng.poisson(current * moved.clip(0)).astype(np.float32)
    low.data += rng.normal(0, 2, low.data.shape)
    return core, low


@pytest.mark.parametrize("dose", [3e6, 1e10])
@pytest.mark.parametrize("kind", ["wedge", "interface", "drift", "white lines"])
def test_simulated_maps(kind, dose):
    core, low = scene(kind, dose)
    with expecting(*Code):
        result = hb.quantify(core, "Ti O Mn", low_loss=low)
    assert check(f"{kind}, dose {dose:g}", result) < 0.5


@pytest.mark.parametrize("case", ["global", "variance", "padded", "one padded", "two ranges"])
def test_other_fits(case):
    core, low = scene("wedge", 1e9)
    options = {"background": "global"} if case == "global" else {}
    if case == "variance":
        core.set_noise_variance(core._deepcopy_with_new_data(core.data + 1.0))
    if "padded" in case:
        for row, lost in enumerate([0, 1, 2, 3, 8, 30] * 2):
            core.data[row, :, :lost] = core.data[row, :, 600 + row] = np.nan
        low = low.mean() if case == "one padded" else low
    if case == "two ranges":
        core, options = [core.isig[:480], core.isig[400:] * 1.5], {"exposure_ratio": 100}
    with expecting(*Code):
        result = hb.quantify(core, "Ti O Mn", low_loss=low, **options)
    assert check(case, result) < 0.5


def test_a_pixel_far_from_every_class_is_solved_exactly():
    core, low = scene("interface", 1e9)
    thick, thick_low = scene("wedge", 1e9)
    with expecting(*Code):
        segment = hb.quantify(core, "Ti O Mn", low_loss=low)._source.segments[0]
    far = segment.pixels._replace(counts=thick.data[-1], low_loss=thick_low.data[-1])
    ours, exact = (fit_block(job, far) for job in (segment.job, replace(segment.job, classes=None)))
    np.testing.assert_allclose(ours["values"], exact["values"], rtol=1e-9)


OPTICS = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
#: The core loss, the low loss and the elements of every real map with a low loss per pixel. Any
#: other map has one factor for each set of weights, which is exact but for missing channels.
REAL = [
    ("round_robin/BN/core_loss.dm3", "round_robin/BN/low_loss_series.dm3", "B N"),
    ("round_robin/TiO2/core_loss.dm3", "round_robin/TiO2/low_loss_series.dm3", "Ti O"),
    ("field/FeCrO.dm3", "field/FeCrO_low_loss.dm3", "O Cr Fe"),
    ("field/TiNiSn.dm3", "field/TiNiSn_low_loss.dm3", "Ti Sn Ni"),
    ("field/SiOx.dm4", "field/SiOx_low_loss.dm4", "O Si"),
    ("field/NMC.dm3", "field/NMC_low_loss.dm3", "O Mn Co Ni"),
    ("other/LSMO_STO_linescan.hspy", "other/LSMO_STO_linescan_low_loss.hspy", "Ti O Mn La"),
    ("standards/amorphous_C.hspy", "standards/amorphous_C_low_loss.hspy", "C"),
    ("other/CuZn_EELS_mapping_tutorial.hspy", None, "Cu Zn"),
    ("other/titanate_map.dm3", None, "Ti O"),
    ("field/Si_L_map.dm3", None, "Si"),
    ("field/FeOx_cubes.hspy", None, "O Fe"),
    ("round_robin/SrTiO3/core_loss.dm3", "round_robin/SrTiO3/low_loss.msa", "Ti O"),
]


@pytest.mark.parametrize(("core", "low", "elements"), REAL)
def test_real_maps(data_folder, core, low, elements):
    with expecting(*Code):
        signal, low = hs.load(data_folder / core), low and hs.load(data_folder / low)
        result = hb.quantify(signal, elements, low_loss=low, **OPTICS)
    check(core, result)
