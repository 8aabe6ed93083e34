"""Say when single pixels are too noisy to read, and when there are too few to denoise."""

from collections.abc import Mapping

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._data.options import FEWEST_TO_DENOISE, Options
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._printing import phrased
from hyperspy_bethe._spec.records import square

#: A map cannot be read if an element's mean is fewer than this many errors of one pixel.
_READABLE_SIGMAS = 3.0
#: With fewer pixels than this, denoising gains too little to suggest.
_WORTHWHILE_PIXELS = 100


def dose_diagnostics(
    mean: AnyArray, count: int, places: Mapping[str, int], options: Options
) -> list[Diagnostic]:
    """Judge the record of the `mean` of `count` pixels, for the elements at these `places`."""
    if options.denoise:
        few = Code.TOO_FEW_TO_DENOISE(
            f"denoise learns from at least {FEWEST_TO_DENOISE} spectra, and there "
            f"{'is one' if count == 1 else f'are {count}'}, so this is the plain fit.",
            spectra=count,
        )
        return [few] * (count < FEWEST_TO_DENOISE)
    errors = np.sqrt(count * np.diag(square(mean["covariance"])).clip(0))
    noisy = [e for e, k in places.items() if mean["values"][k] < _READABLE_SIGMAS * errors[k]]
    if not noisy or count < _WORTHWHILE_PIXELS or options.method == "conventional":
        return []
    cure = phrased("denoise=True", "--denoise")
    message = f"Single pixels are too noisy to read for {', '.join(noisy)}. Try {cure}."
    return [Code.NOISY_PIXELS(message, elements=noisy)]
