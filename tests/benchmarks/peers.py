"""Set up the same fits in pyEELSMODEL and eXSpy. Only their loops over pixels are timed."""

import contextlib
import io
import warnings

import numpy as np
from workloads import SHELLS

import hyperspy_bethe as hb


@contextlib.contextmanager
def quiet():
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        yield


def pyeelsmodel(core, low, settings):
    """Returns a function that fits the map, and one that gives its abundances."""
    import pyEELSMODEL.api as em
    from pyEELSMODEL.components.CLedge.hydrogen_coreloss_edge import HydrogenicCoreLossEdge
    from pyEELSMODEL.components.constrained_gdoslin import ConstrainedGDOSLin
    from pyEELSMODEL.components.linear_background import LinearBG
    from pyEELSMODEL.components.MScatter.mscatterfft import MscatterFFT
    from pyEELSMODEL.fitters.quadratic_fitter import QuadraticFitter

    def converted(signal):
        axis, data = signal.axes_manager[-1], signal.data.astype(float)
        if data.ndim == 1:
            return em.Spectrum(em.Spectrumshape(axis.scale, axis.offset, axis.size), data)
        shape = em.MultiSpectrumshape(axis.scale, axis.offset, axis.size, *data.shape[:2])
        return em.MultiSpectrum(shape, data)

    with quiet():
        spectra = converted(core)
        shape = spectra.get_spectrumshape()
        edges, structures = [], []
        for element, shell in SHELLS.items():
            edge = HydrogenicCoreLossEdge(shape, 1, 300e3, 1e-9, 50e-3, element, shell)
            own = settings["edges"][f"{element}_{shell}"]
            (start, stop), count = own["window"], own["hats"]
            # Its nodes are spaced by width / (count + 1), with a zero at each end.
            lead = edge.onset_energy - start + own["step"] / 2
            structures.append(
                ConstrainedGDOSLin.gdoslin_from_edge(
                    shape, edge, lead, stop - start + own["step"], count, "nearest"
                )
            )
            edges.append(edge)
        components = [LinearBG(shape, rlist=[1, 7 / 3, 11 / 3, 5]), *edges, *structures]
        if low is not None:
            components.append(MscatterFFT(shape, converted(low)))
        fitter = QuadraticFitter(spectra, em.Model(shape, components))
        fitter.perform_fit()

    def fit():
        with quiet():
            fitter.multi_fit()

    def intensities():
        """The fit with our hydrogenic curves for its own, so that only the methods are compared."""
        for k, (element, shell) in enumerate(SHELLS.items()):
            energy = core.axes_manager[-1].axis[:, None] + np.linspace(-0.45, 0.45, 10)
            sigma = hb.cross_section(
                f"{element}_{shell}", energy, beam_energy=300, collection_angle=50, GOS="hydrogenic"
            )
            fitter.A_matrix[:, 4 + k] = sigma.mean(axis=1)
        fit()
        # It normalises the low loss, and we do not.
        totals = 1 if low is None else low.data.sum(axis=-1, keepdims=True)
        return dict(
            zip(SHELLS, np.moveaxis(fitter.coeff_matrix[..., 4:7] / totals, -1, 0), strict=True)
        )

    return fit, intensities


def exspy(core, low, settings):
    """Returns a function that fits the map with splines of the hats' spacing."""
    core = core.deepcopy()
    core.set_signal_type("EELS")
    if low is not None and low.data.ndim == 1:
        # eXSpy takes no single low loss for a map.
        tiled = core.deepcopy()
        tiled.data = np.tile(low.data, (*core.data.shape[:-1], 1))
        tiled.axes_manager[-1].offset = low.axes_manager[-1].offset
        low = tiled
    model = core.create_model(low_loss=low, GOS="hydrogenic")
    model.enable_fine_structure()
    for edge in model.edges:
        own = settings["edges"][f"{edge.element}_{edge.subshell[0]}"]
        edge.fine_structure_smoothing = 1 / own["step"]
        edge.fine_structure_width = own["width"]

    def fit():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.multifit(show_progressbar=False)

    return fit
