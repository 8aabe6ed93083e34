"""The paper's TbScO3 settings, with Mg K for Tb M, which no hydrogenic model has."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import hyperspy_bethe as hb

COMPOSITION = {"Sc": 200, "O": 600, "Mg": 200}
SHELLS = {"Sc": "L", "O": "K", "Mg": "K"}
LOW_LOSSES = ("per pixel", "one", "none")
#: The standard deviation in counts that the detector adds to each channel of a low loss.
READ_OUT_NOISE = 2.0


class Workload(NamedTuple):
    """The paper's fit, which the peers make too, or with no width and step the default one."""

    width: int | None = None
    step: int | None = None

    @property
    def name(self):
        return f"{self.width} eV in steps of {self.step}" if self.width else "Default"

    @property
    def options(self):
        paper = {
            "background": "global",
            "fine_structure_width": self.width,
            "fine_structure_step": self.step,
        }
        return {"GOS": "hydrogenic", "show_progressbar": False} | (paper if self.width else {})


DEFAULT = Workload()
WORKLOADS = (Workload(500, 2), Workload(100, 3), DEFAULT)


def shape_for(low_loss):
    return (256, 256) if low_loss == "per pixel" else (512, 512)


@lru_cache(maxsize=1)
def sample(shape, low_loss):
    return simulated(shape, low_loss)


def simulated(shape, low_loss, **kwargs):
    """Core loss and low loss: 2000 channels of 1 eV each, 16 kB a pixel in all."""
    thickness = np.linspace(0.25, 0.45, shape[-1]) if low_loss == "per pixel" else 0.35
    options = {"energy_range": (300, 2299), "GOS": "hydrogenic", "dose": 1e9} | kwargs
    core, low, _ = hb.simulate(
        COMPOSITION, shape=shape, thickness=thickness, low_loss=low_loss, **options
    )
    return core, low and with_read_out_noise(low)


def with_read_out_noise(low):
    """Without it a low loss would end in a thousand zeros, as no real one does."""
    noise = np.random.default_rng(0).standard_normal(low.data.shape, np.float32)
    low.data = low.data + READ_OUT_NOISE * noise
    return low
