"""Find the channels that hold no data."""

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats

#: Channels that fade out are sought among this many at each end, against a trend of twice as many.
_END_CHANNELS = 12
#: The first counts after zeros that are data are under this share of the highest.
_GRADUAL_RISE_SHARE = 0.05


def live_channels(mean: Floats, sample: Floats) -> Bools:
    """Return a mask that is False for padding, and for dead or fading channels at both ends.

    `sample` holds some of the spectra behind the `mean`, one per row.
    """
    live = np.isfinite(mean)
    # Padding that many pixels have is cut from all, which keeps them on the fast path.
    padded = np.mean(~np.isfinite(sample), axis=0) > 0.05
    for order in (slice(None), slice(None, None, -1)):
        if (run := _leading(padded[order])) < mean.size // 10:
            live[order][:run] = False
        start = _leading(~live[order])
        rest = np.nan_to_num(mean[order][start:])
        kept = order.step is None and _is_zero_filled(rest)
        live[order][: start + (0 if kept else _dead_at_start(rest))] = False
    return live


def _leading(flags: Bools) -> int:
    """Count the flags that are True before the first that is False."""
    return int(flags.size if flags.all() else np.argmin(flags))


def _is_zero_filled(spectrum: Floats) -> bool:
    """Return whether the zeros that the spectrum starts with are data.

    A removed background can leave zeros, which an edge rises from. Dead channels end at once.
    """
    zeros = _leading(spectrum == 0)
    return _END_CHANNELS <= zeros < spectrum.size - _END_CHANNELS and bool(
        np.abs(spectrum[zeros : zeros + 3]).max() < _GRADUAL_RISE_SHARE * spectrum.max()
    )


def _dead_at_start(spectrum: Floats) -> int:
    """Count the first channels that are stuck at one value, or fade below the trend."""
    if spectrum.size < 8 * _END_CHANNELS:
        return 0
    stuck = _leading(spectrum == spectrum[0])
    after = spectrum[stuck : stuck + _END_CHANNELS]
    # At low dose an end can be empty by chance, but then so are channels next to it.
    if stuck < 2 or stuck > spectrum.size - 4 * _END_CHANNELS or np.any(after == spectrum[0]):
        stuck = 0
    spectrum = spectrum[stuck:]
    inner = np.arange(_END_CHANNELS, 3 * _END_CHANNELS)
    trend = np.polyval(np.polyfit(inner, spectrum[inner], 1), np.arange(3 * _END_CHANNELS))
    scatter = np.std(spectrum[inner] - trend[inner])
    low = (trend - spectrum[: 3 * _END_CHANNELS] > np.maximum(6 * scatter, 0.02 * np.abs(trend)))[
        :_END_CHANNELS
    ]
    faded = _leading(low)
    # The channel next to a dead one has lost some of its counts too.
    return stuck + faded + (stuck + faded > 0)
