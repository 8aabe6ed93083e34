"""What people do about noise today: blur the maps, or filter the spectra by PCA."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from spectra import Floats

import hyperspy_bethe as hb
from hyperspy_bethe._solver.block import fit_block

WIDTHS = 0.4, 0.5, 0.7, 1, 1.4, 2, 3, 4, 6, 8, 12, 16, 32
MOST_RANK = 6


def blurred(plain: hb.Result, element: str) -> Iterator[Floats]:
    """The element's map at each width, from the linear values and then bounded."""
    values = plain.abundance(element, bounded=False).value.data
    known = np.isfinite(values)
    for width in WIDTHS:
        sums, weights = (gaussian_filter(a, width) for a in (np.nan_to_num(values), 1.0 * known))
        yield (sums / weights.clip(1e-9)).clip(0)


def refitted(plain: hb.Result, counts: Floats, bounded: bool = True) -> dict[str, Floats]:
    """The abundances of other counts, with all the choices of this result."""
    (own,) = plain._source.segments
    records = fit_block(replace(own.job, screen=None), own.pixels._replace(counts=counts))
    values = records["values"] - (not bounded) * records["lifts"]
    return {element: values[..., plain._find(element)[0]] for element in plain.elements}


def by_pca(plain: hb.Result) -> Iterator[dict[str, Floats]]:
    """The abundances after PCA of rank 1, 2 and so on, with the weights of Poisson noise."""
    (own,) = plain._source.segments
    counts, fitted = own.pixels.counts.astype(float), own.job.design.fitted
    rows = np.nan_to_num(counts.reshape(-1, counts.shape[-1])[:, fitted])
    weights = np.sqrt(np.outer(*(rows.mean(axis=k).clip(1e-9) for k in (1, 0))))
    scaled = rows / weights
    components = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
    for rank in range(1, MOST_RANK + 1):
        filtered = scaled @ components[:, :rank] @ components[:, :rank].T * weights
        counts[..., fitted] = filtered.reshape(*counts.shape[:-1], -1)
        yield refitted(plain, counts)
