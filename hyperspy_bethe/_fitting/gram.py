"""The weighted Gram matrix of the hats: its assembly, and solutions with it."""

from .._arrays import Floats, Ints
from .cholesky import backward, cholesky, forward
from .hats import shifted
from .jit import compiled
from .kernels import add, copy, dot, fill, scale
from .product import STRIP, product
from .workspace import TRIANGLE, Gram, Layout

#: Hats much narrower than a noise-free zero-loss peak are dependent to rounding error.
_RIDGE = 1e-13


@compiled
def leading_hats(layout: Layout, profiles: Floats, height: float, n: int, out: Floats) -> None:
    """The rows whose projections on all hats the matrix is built from.

    Those are the hats that are not a shift of an earlier one, or, if none overlap, their `height`.
    """
    if layout.spread == 0:
        fill(height, out[0, :n])
        return
    row = 0
    for window in layout.windows:
        for j in range(window[2]):
            copy(profiles[window[3] - j * layout.hat_widths[window[0]] :][:n], out[row])
            row += 1


@compiled
def factorise_gram(
    layout: Layout, profiles: Floats, weights: Floats, leading: Floats, gram: Gram
) -> bool:
    """`leading` are the projections of the `leading_hats`. Says whether the hats are determined."""
    seen, matrix = gram.seen, gram.matrix
    if layout.spread == 0:
        for j in range(seen.size):
            if seen[j] and not leading[0, j] > 0:
                return False
            gram.scales[j] = 1 / leading[0, j] if seen[j] else 0.0
        return True
    copy(seen, gram.scales)
    _steps(layout, profiles, weights, gram)
    _sums(layout.windows, leading[:, : seen.size], matrix)
    for j in range(seen.size):
        matrix[j, j] *= 1 + _RIDGE
        if seen[j] == 0:
            fill(0.0, matrix[:j, j])
            fill(0.0, matrix[j, j:])
            matrix[j, j] = 1.0
    return cholesky(matrix, gram.upper)


@compiled
def _steps(layout: Layout, profiles: Floats, weights: Floats, gram: Gram) -> None:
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
                hats = shifted(profiles, window[3], width, window[1] - first, n + shift)
                copy(hats[:, i], plain[count, first:])
            scale(step, plain[count], signed[count])
            channels[count] = i
            count += 1
        if count == channels.size or i == n + shift - 1:
            _add_steps(layout, channels[:count], plain, signed, adding, gram.matrix)
            count, adding = 0, True


@compiled
def _add_steps(
    layout: Layout, channels: Ints, plain: Floats, signed: Floats, adding: bool, matrix: Floats
) -> None:
    """To the upper triangle. No hat has a part in the steps that come before it."""
    size = len(matrix)
    for j in range(0, size, STRIP):
        begin, k = layout.hat_starts[j], 0
        for other in range(j, j + STRIP):
            begin = min(begin, layout.hat_starts[other])
        while k < channels.size and channels[k] < begin - layout.zero:
            k += 1
        some = signed[k : channels.size, j : j + STRIP].T
        product(1.0, some, plain[k:, j:], matrix[j:, j:size], adding)


@compiled
def _sums(windows: Ints, leading: Floats, matrix: Floats) -> None:
    """Add the steps up along the diagonals, starting from the leaders' rows."""
    leader = 0
    for w in range(len(windows)):
        first, end, lag = windows[w, 0], windows[w, 1], windows[w, 2]
        for j in range(first, first + lag):
            copy(leading[leader + j - first, j:], matrix[j, j:])
        for j in range(first + lag, end):
            add(1.0, matrix[j - lag, j - lag : end - lag], matrix[j, j:])
            other = leader + lag
            for v in range(w + 1, len(windows)):
                start, stop, back = windows[v, 0], windows[v, 1], windows[v, 2]
                for k in range(back):
                    matrix[j, start + k] = leading[other + k, j]
                add(1.0, matrix[j - lag, start : stop - back], matrix[j, start + back :])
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
        forward(gram.upper, 0, columns)
        backward(gram.upper, columns)


@compiled
def inverse_diagonal(gram: Gram, out: Floats) -> None:
    """The diagonal of the matrix's inverse.

    A row of the inverse factor dies away from the diagonal like the inverse of the low loss, so
    overlapping triangles give all that matters of each row, at a fraction of the cost.
    """
    copy(gram.scales, out)
    half = TRIANGLE // 2
    for first in range(0, len(gram.matrix), STRIP):
        end = min((first + STRIP - 1) // half * half + TRIANGLE, out.size)
        columns = gram.triangle[: -(-(end - first) // STRIP) * STRIP, :STRIP]
        for j in range(len(columns)):
            fill(0.0, gram.triangle[j])
        for j in range(STRIP):
            columns[j, j] = 1.0
        forward(gram.upper, first, columns)
        for j in range(STRIP):
            row = columns[: (first + j) // half * half + TRIANGLE - first, j]
            out[first + j] = dot(row, row)
