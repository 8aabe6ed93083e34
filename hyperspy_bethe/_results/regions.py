"""Averages over regions of a map."""

from collections.abc import Iterable

import numpy as np
from quadprog import solve_qp
from scipy.sparse import csr_array

from hyperspy_bethe._arrays import AnyArray, Bools, Ints
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._spec.records import Flag, Status, as_plain, blank, mark_bounds, square
from hyperspy_bethe._spec.shared_errors import SharedErrors, positive_part

#: Tied amounts have a singular covariance.
_RIDGE = 1e-9
NO_LINEAR_VALUES = (
    "This was fitted by version 0.2 or earlier, which kept only bounded values. Fit it again for "
    "bounded=False."
)


def shares_of(weights: csr_array, records: AnyArray) -> csr_array:
    """Return each fitted pixel's share of each region's mean, given the regions' `weights`."""
    kept = csr_array(weights * (records["status"].ravel() == Status.FITTED))
    kept.eliminate_zeros()
    return csr_array(kept / kept.sum(axis=1).clip(1e-300)[:, None])


def add_shares(means: AnyArray, shares: csr_array, records: AnyArray, names: Iterable[str]) -> None:
    """Add these `shares` of a row of records to some fields of the `means`, in place."""
    used = np.unique(shares.indices)
    shares = shares[:, used]
    for name in names:
        own = shares**2 if name.endswith(("covariance", "probes")) else shares
        values = own @ records[name][used].astype(float)
        means[name] += (values if means[name].dtype.kind == "f" else values.round()).astype(
            means[name].dtype
        )


def are_means(shares: csr_array, dtype: np.dtype) -> Bools:
    """Return which regions are more than a copy of one pixel. No denoised pixel is copied."""
    return np.diff(shares.indptr) > (0 if "plain" in (dtype.names or ()) else 1)


def averaged(records: AnyArray, weights: csr_array, description: Description) -> AnyArray:
    """Return for each region a record of the mean of its fitted pixels.

    That is the mean of their linear values, with the bounds at zero applied once. The pixels' noise
    is taken as independent, but for what they inherit from the discrepancy. Denoised pixels give
    the mean of their plain fits, which has no bias.
    """
    records, names = records.ravel(), records.dtype.names
    shared = description.shared if "loadings" in names else None
    shares = shares_of(weights, records)
    means, several = np.zeros(shares.shape[0], records.dtype), are_means(shares, records.dtype)
    add_shares(means, shares, records, {*names} - {"status", "flags"})
    make_details_linear(means, several)
    linear = np.zeros_like(several)
    if "linear_covariance" in names:
        linear = several & np.isfinite(means["linear_covariance"]).all(axis=1)
        means["covariance"][linear] = means["linear_covariance"][linear]
    if shared and (earlier := several & ~linear).any():
        inherited = shares**2 @ shared.noise_of(np.nan_to_num(records["loadings"]))
        means["covariance"][earlier] -= inherited[earlier]
    if shared:
        loadings = means["loadings"][several]
        least = shared.least_noise_of(loadings)
        total = means["covariance"][several] + shared.noise_of(loadings)
        rest = positive_part(square(np.nan_to_num(total - least)))
        means["covariance"][several] = least + rest[:, *np.tril_indices(rest.shape[-1])]
    if "lifts" in names:
        # A quantity has a bound at zero unless a pixel shows that it has none.
        bounded = ~np.any(records["values"][records["status"] == Status.FITTED] < 0, axis=0)
        _bound_once(means, linear, np.arange(bounded.size), bounded)
        # Earlier releases recorded the lifts of standards alone.
        for fit in description.settings.standards.values():
            places = np.array([description.settings.quantities.index(q) for q in fit.quantities])
            _bound_once(means, several & ~linear, places, np.ones(places.size, bool))
    members, pixels = shares.nonzero()
    # A region has every flag of its pixels, but is empty only if they all are.
    np.bitwise_or.at(means["flags"], members, records["flags"][pixels] ^ np.uint8(Flag.EMPTY))
    means["flags"] ^= np.uint8(Flag.EMPTY)
    mark_bounds(means)
    blank(means, np.diff(shares.indptr) == 0, Status.NO_DATA)
    return as_plain(means)


def make_details_linear(means: AnyArray, linear: Bools) -> None:
    """Give the means the probes of the plain fit, and the `linear` ones its linear hats."""
    if "hat_lifts" in means.dtype.names:
        means["hats"][linear] -= means["hat_lifts"][linear]
        means["hat_lifts"][linear] = 0
    if "plain_probes" in means.dtype.names:
        means["probes"] = means["plain_probes"]


def _bound_once(means: AnyArray, regions: Bools, places: Ints, bounded: Bools) -> None:
    """Give the values at these `places` what a fit of each region's summed spectrum would.

    In each pixel a bound at zero keeps the noise that adds to a value, and drops the noise that
    takes from it. So the pixels' bounds are undone, and applied to the mean where `bounded`.
    """
    for region in np.flatnonzero(regions):
        mean = means[region]
        values = free = mean["values"][places] - mean["lifts"][places]
        if np.any(bounded & (free < 0)):
            covariance = positive_part(square(mean["covariance"]))[np.ix_(places, places)]
            errors = np.sqrt(np.diag(covariance).clip(0))
            own = np.flatnonzero(bounded & (errors > 0))
            if own.size:
                unit, sizes = np.eye(own.size), errors[own]
                correlation = covariance[np.ix_(own, own)] / np.outer(sizes, sizes) + _RIDGE * unit
                pushes = solve_qp(correlation, -free[own] / sizes, unit, np.zeros(own.size))[0]
                values = free + covariance[:, own] @ (pushes / sizes)
                values[own[pushes > _RIDGE]] = 0
            values = np.where(bounded, values.clip(0), values)
        mean["values"][places], mean["lifts"][places] = values, values - free


def without_bounds(records: AnyArray, shared: SharedErrors | None) -> AnyArray:
    """Return the records with their linear values, and the covariance of those."""
    if np.isnan(records["linear_covariance"][records["status"] == Status.FITTED]).any():
        raise ValueError(NO_LINEAR_VALUES)
    new = records.copy()
    new["values"], new["lifts"] = records["values"] - records["lifts"], 0
    new["covariance"] = records["linear_covariance"]
    if shared and "loadings" in records.dtype.names:
        new["covariance"] = shared.with_inherited(new["covariance"], records["loadings"])
    return new
