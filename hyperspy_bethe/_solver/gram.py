"""The weighted Gram matrix of the hats: its assembly, and solutions with it."""

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._compiled.jit import compiled, compiled_for
from hyperspy_bethe._compiled.kernels import add, add_product, copy, fill, scale

from .cholesky import backward, cholesky, forward
from .hats import as_matrix, shifted
from .product import STRIP, product
from .workspace import TRIANGLE, Gram, Layout, Profiles

#: Hats much narrower than a noise-free zero-loss peak are dependent to rounding error.
_RIDGE = 1e-13
#: A triangle starts every this many hats, which is whole strips on every processor.
_TRIANGLE_STEP = 24


@compiled
def leading_hats(layout: Layout, profiles: Profiles, height: float, n: int, out: Floats) -> None:
    """The rows whose projections on all hats the matrix is built from.

    Those are the hats that are not a shift of an earlier one, or, if none overlap, their `height`.
    """
    if not layout.overlapping:
        fill(height, out[0, :n])
        return
    row = 0
    for window in layout.windows:
        for j in range(window[2]):
            copy(profiles.values[window[3] - j * layout.hat_widths[window[0]] :][:n], out[row])
            row += 1


@compiled
def factorise_gram(
    layout: Layout, profiles: Profiles, weights: Floats, leading: Floats, gram: Gram
) -> bool:
    """`leading` are the projections of the `leading_hats`. Says whether the hats are determined."""
    seen, matrix = gram.seen, gram.matrix
    if not layout.overlapping:
        for j in range(seen.size):
            if seen[j] and not leading[0, j] > 0:
                return False
            gram.scales[j] = 1 / leading[0, j] if seen[j] else 0.0
        return True
    copy(seen, gram.scales)
    _assemble(layout, profiles, weights, leading, gram)
    for j in range(seen.size):
        matrix[j, j] *= 1 + _RIDGE
        if seen[j] == 0:
            fill(0.0, matrix[:j, j])
            fill(0.0, matrix[j, j:])
            matrix[j, j] = 1.0
    return cholesky(matrix, gram.tops, gram.upper)


def _assemble(
    layout: Layout, profiles: Profiles, weights: Floats, leading: Floats, gram: Gram
) -> None:
    rows = as_matrix(layout, profiles, weights.size)
    rows *= np.sqrt(weights)
    gram.matrix[:, : len(rows)] = rows @ rows.T


@compiled_for(_assemble)
def _assemble_from_steps(
    layout: Layout, profiles: Profiles, weights: Floats, leading: Floats, gram: Gram
) -> None:
    _find_tops(layout, profiles.spread[0], gram.tops)
    _steps(layout, profiles, weights, gram)
    _sums(layout, profiles.spread[0], leading[:, : gram.seen.size], gram.matrix)


@compiled
def _extent(layout: Layout, spread: int, first: int) -> tuple[int, int]:
    """The channels that a strip of hats reaches, counted as their starts are."""
    start = stop = layout.hat_starts[first]
    for j in range(first, first + STRIP):
        if layout.hat_widths[j]:
            start = min(start, layout.hat_starts[j])
            stop = max(stop, layout.hat_starts[j] + layout.hat_widths[j] + spread)
    return start, stop


@compiled
def _find_tops(layout: Layout, spread: int, tops: Ints) -> None:
    for strip in range(tops.size):
        start, top = _extent(layout, spread, strip * STRIP)[0], 0
        while (
            top < strip * STRIP
            and layout.hat_starts[top] + layout.hat_widths[top] + spread <= start
        ):
            top += 1
        tops[strip] = top // STRIP * STRIP


@compiled
def _steps(layout: Layout, profiles: Profiles, weights: Floats, gram: Gram) -> None:
    """How each entry of the matrix differs from that of the two hats `shift` earlier.

    Moving two hats is the same as moving the weights the other way, so only channels in which the
    weights change contribute. That holds for any weights, and is cheap for a staircase.
    """
    n, shift, channels = weights.size, layout.shift, gram.panel_channels
    plain, signed = gram.panels[: channels.size], gram.panels[channels.size :]
    count, adding = 0, False
    for i in range(n + shift):
        step = (weights[i] if i < n else 0.0) - (weights[i - shift] if i >= shift else 0.0)
        if step != 0:
            for window in layout.windows:
                first, width = window[0], layout.hat_widths[window[0]]
                hats = shifted(profiles.values, window[3], width, window[1] - first, n + shift)
                copy(hats[:, i], plain[count, first:])
            scale(step, plain[count], signed[count])
            channels[count] = i
            count += 1
        if count == channels.size or i == n + shift - 1:
            _add_steps(layout, profiles.spread[0], count, adding, gram)
            count, adding = 0, True


@compiled
def _add_steps(layout: Layout, spread: int, count: int, adding: bool, gram: Gram) -> None:
    """To the upper triangle, below the tops. A hat has a part only in the steps that it reaches."""
    channels, tops = gram.panel_channels, gram.tops
    plain, signed = gram.panels[: channels.size], gram.panels[channels.size :]
    for j in range(0, len(gram.matrix), STRIP):
        (start, stop), first, last, strips = _extent(layout, spread, j), 0, count, tops.size
        while first < last and channels[first] + layout.zero < start:
            first += 1
        while first < last and channels[last - 1] + layout.zero >= stop:
            last -= 1
        while tops[strips - 1] > j:
            strips -= 1
        some = signed[first:last, j : j + STRIP].T
        product(1.0, some, plain[first:, j:], gram.matrix[j:, j : strips * STRIP], adding)


@compiled
def _sums(layout: Layout, spread: int, leading: Floats, matrix: Floats) -> None:
    """Add the steps up along the diagonals, from the leaders' rows, as far as hats overlap."""
    windows, starts, widths = layout.windows, layout.hat_starts, layout.hat_widths
    leader = 0
    for w in range(len(windows)):
        first, end, lag = windows[w, 0], windows[w, 1], windows[w, 2]
        for j in range(first, first + lag):
            copy(leading[leader + j - first, j:], matrix[j, j:])
        for j in range(first + lag, end):
            reach, other = starts[j] + widths[j] + spread, leader
            for v in range(w, len(windows)):
                start, stop, back = windows[v, 0], windows[v, 1], windows[v, 2]
                stop = min(stop, start - (starts[start] - reach) // widths[start])
                if v > w:
                    for k in range(back):
                        matrix[j, start + k] = leading[other + k, j]
                start = max(start + back, j)
                if start < stop:
                    add(1.0, matrix[j - lag, start - back : stop - back], matrix[j, start:])
                other += back
        leader += lag


@compiled
def solve_gram(gram: Gram, columns: Floats) -> None:
    """Replace projections [hat, column] by the hats that fit best."""
    for j in range(len(columns)):
        if gram.scales[j] != 1:
            for c in range(columns.shape[1]):
                columns[j, c] *= gram.scales[j]
    if len(gram.upper):
        forward(gram.upper, gram.tops, 0, columns)
        backward(gram.upper, gram.tops, columns)


@compiled
def inverse_diagonal(gram: Gram, out: Floats) -> None:
    """The diagonal of the matrix's inverse.

    A row of the inverse factor dies away from the diagonal like the inverse of the low loss, so
    overlapping triangles give all that matters of each row, at a fraction of the cost.
    """
    copy(gram.scales, out)
    for first in range(0, len(gram.matrix), STRIP):
        end = min(first // _TRIANGLE_STEP * _TRIANGLE_STEP + TRIANGLE, out.size)
        columns = gram.triangle[: end - first]
        for j in range(len(columns)):
            fill(0.0, columns[j])
        for j in range(STRIP):
            columns[j, j], out[first + j] = 1.0, 0.0
        forward(gram.upper, gram.tops, first, columns[:, :STRIP])
        for j in range(len(columns)):
            add_product(1.0, columns[j], columns[j], out[first:])
