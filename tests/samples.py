"""Small simulated maps that many tests share."""

import numpy as np

import hyperspy_bethe as hb

MICROSCOPE = {"beam_energy": 300, "convergence_angle": 0, "collection_angle": 50}


def titanate(shape=(3, 5), **kwargs):
    """Ti and O that vary over the map, on 350 channels. Returns core loss and low loss."""
    ramp = np.linspace(0, 1, int(np.prod(shape))).reshape(shape)
    options = {"energy_range": (380, 729), "thickness": 0.2 + 0.4 * ramp} | kwargs
    return hb.simulate({"Ti": 200 + 200 * ramp, "O": 800 - 200 * ramp}, **options)[:2]


def maps(result):
    """Every number that a fit yields for a pixel, as one array."""
    estimates = [result.abundance(element) for element in result.elements]
    signals = [s for estimate in estimates for s in estimate] + [result.red_chisq, result.status]
    return np.array([np.asarray(s.data, float) for s in signals])
