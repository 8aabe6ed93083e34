"""Fit the same input through the model, `quantify` and the command line."""

import contextlib
import io
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import hyperspy.api as hs
import numpy as np

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._ui.cli import main

ROUTES = ("model", "quantify", "command")
MICROSCOPE = {"beam_energy": 300, "convergence_angle": 0, "collection_angle": 50}
MICROSCOPE_FLAGS = ("--beam-energy", 300, "--convergence-angle", 0, "--collection-angle", 50)


class Ran(NamedTuple):
    status: int
    out: str
    err: str


class Fit(NamedTuple):
    result: hb.Result
    warnings: str


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Ran(status, out.getvalue(), err.getvalue())


def refusal(ran):
    """The message of a run that must have been refused, and briefly."""
    assert ran.status == 1, ran
    message = ran.err[ran.err.index("Error: ") :]
    assert "Traceback" not in ran.err and len(message) < 700, ran.err
    return message


def titanium(shape):
    """The true atoms/nm² of Ti in `oxide`. With O they make 1000, and no two pixels are alike."""
    return np.linspace(250, 400, int(np.prod(shape))).reshape(shape)


def oxide(shape=(2, 3), **options):
    """Fresh copies of a core loss and its low loss."""
    return [s and s.deepcopy() for s in _simulated(shape, **options)]


@cache
def _simulated(shape, **options):
    composition = {"Ti": titanium(shape), "O": 1000 - titanium(shape)}
    return hb.simulate(composition, **{"energy_range": (380, 729), "dose": 1e10} | options)[:2]


@cache
def clean_result(shape=(2, 3)):
    core, low = oxide(shape)
    return hb.quantify(core, low_loss=low)


def numbers(result):
    return np.array([s.data for name in sorted(result.elements) for s in result.abundance(name)])


def assert_same(result, expected, rtol=1e-6):
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=rtol)


def assert_true_composition(result, shape=(2, 3), where=..., within=1.0):
    """At the default dose a pixel's standard error is 0.1 to 0.2 at. %."""
    found = result.atomic_percent("Ti").value.data.reshape(shape)
    np.testing.assert_allclose(found[where], titanium(shape)[where] / 10, atol=within, rtol=0)


def plain(data, offset, scale, units="eV", like=None):
    """A Signal1D with a calibrated axis, and the metadata of another signal if one is given."""
    signal = hs.signals.Signal1D(data)
    signal.axes_manager[-1].offset, signal.axes_manager[-1].scale = offset, scale
    signal.axes_manager[-1].units = units
    if like is not None:
        signal.metadata.add_dictionary(
            {key: like.metadata[key].as_dictionary() for key in ("Acquisition_instrument",)}
        )
    return signal


def fit(route, signal, **options):
    """Fit, or raise the refusal. Either way, what was passed in must be as it was."""
    if route == "command":
        with tempfile.TemporaryDirectory() as folder:
            return _through_files(Path(folder), signal, options)
    if route == "model" and not isinstance(signal, hb.signals.EELSBetheSpectrum):
        signal = signal.deepcopy()
        signal.set_signal_type("EELS_Bethe")
    given = [signal, *options.values()]
    before = [_state(value) for value in given]
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if route == "model":
                model = signal.create_model(**options)
                model.multifit()
                result = model.get_result()
            else:
                result = hb.quantify(signal, **options)
    finally:
        np.testing.assert_equal([_state(value) for value in given], before)
    for own in caught:
        warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
    return Fit(result, "\n".join(str(warning.message) for warning in caught))


def _state(value):
    if isinstance(value, hs.signals.BaseSignal):
        axes, metadata = value.axes_manager.as_dictionary(), value.metadata.as_dictionary()
        return type(value), value.data.dtype, np.array(value.data), repr(axes), repr(metadata)
    return np.array(value) if isinstance(value, np.ndarray) else repr(value)


def _through_files(folder, signal, options):
    words = _words(folder, "core", signal)
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(f"--{'no-' * (not value)}{name.replace('_', '-')}")
        elif value is not None:
            words += ["--" + name.replace("_", "-"), *_words(folder, name, value)]
    before = {path: path.read_bytes() for path in folder.iterdir()}
    ran = command("quantify", *words, "-o", folder / "result.hspy")
    assert {path: path.read_bytes() for path in before} == before
    if ran.status:
        assert {*folder.iterdir()} == {*before}
        raise ValueError(refusal(ran))
    result = hb.load(folder / "result.hspy")
    warn(*result.diagnostics)
    return Fit(result, ran.err)


def _words(folder, name, value):
    if isinstance(value, hs.signals.BaseSignal):
        value.deepcopy().save(folder / f"{name}.hspy", compression=None)
        return [folder / f"{name}.hspy"]
    if isinstance(value, np.ndarray):
        np.save(folder / f"{name}.npy", value)
        return [folder / f"{name}.npy"]
    if isinstance(value, dict):
        return [f"{key}={item}" for key, item in value.items()]
    return list(value) if isinstance(value, list | tuple) else [value]
