"""Make records of the notes and warnings that versions 0.1 and 0.2 saved as bare sentences.

The patterns match what those releases wrote, which can no longer change. They never see a message
of this release.
"""

import re
from collections.abc import Iterable

from .codes import Code
from .record import Diagnostic, Severity

_SENTENCES = {
    Code.NO_LOW_LOSS: r"^There is no low loss, so",
    Code.LOW_LOSS_RESAMPLED: r"^The low loss was resampled",
    Code.LOW_LOSS_DARK_LEVEL: r"^A dark level of",
    Code.LOW_LOSS_CONTINUED: r"continued with a tail .* counts\.$",
    Code.LOW_LOSS_TAIL_ESTIMATED: r"That is an estimate, so ratios",
    Code.LOW_LOSS_TOO_SHORT: r"inside its plasmon",
    Code.ZERO_LOSS_OFF_AXIS: r"^The zero-loss peak lies at",
    Code.ZERO_LOSS_SATURATED: r"^The zero-loss peak is saturated",
    Code.ZERO_LOSS_CUT_OFF: r"^The low loss starts inside",
    Code.ZERO_LOSS_TOO_WIDE: r"^The zero-loss peak runs into",
    Code.LOW_LOSS_OF_OTHER_PIXELS: r"^The low loss seems to be of other",
    Code.THICKNESS_VARIES: r"^One low loss serves",
    Code.EXPOSURE_STEP_GIVEN: r"The exposure ratio given was used",
    Code.EXPOSURE_STEP_MEASURED: r"That was taken as their ratio",
    Code.EXPOSURE_STEP_LEFT: r"It is no plain change of exposure",
    Code.EXPOSURE_STEP_AMONG_EDGES: r"The edges on either side of it",
    Code.EXPOSURE_CONTRADICTED: r"^The exposure ratio of",
    Code.DEAD_ENDS: r"^Channels left out as dead",
    Code.DEAD_CHANNELS: r"^Channels that are dead",
    Code.DEAD_CHANNELS_IN_EDGE: r"^Dead channels hide",
    Code.DARK_OFFSET: r"^A dark offset of",
    Code.EDGES_OFF_AXIS: r"eV off too",
    Code.DISPERSION_OFF: r"^The edges are off by more",
    Code.DRIFT_FOLLOWED: r"^The spectra have drifted",
    Code.DRIFT_OR_VALENCE: r"^The edges move by",
    Code.ALIGNED_BY_STANDARDS: r"^The spectra were aligned by edges",
    Code.BACKGROUND_REMOVED: r"^The background had been removed",
    Code.DECONVOLVED: r"^The title says that the spectra were deconvolved, so",
    Code.TITLE_SAYS_DECONVOLVED: r"Richardson and Lucy",
    Code.DENOISED: r"^The spectra have been denoised",
    Code.VARIANCE_NOT_POSITIVE: r"^The signal's noise variance",
    Code.ELEMENTS_IDENTIFIED: r"^The elements were identified",
    Code.ONLY_SAMPLE_SEARCHED: r"^The map is so large",
    Code.ELEMENT_UNCERTAIN: r"was identified, but not for sure",
    Code.ELEMENT_UNSEEN: r"shows no edge in the mean spectrum",
    Code.ELEMENT_DOUBTFUL: r"shows no clear edge",
    Code.ELEMENT_UNNAMED: r"^The spectra hold an edge",
    Code.ELEMENT_MISNAMED: r"is better explained by",
    Code.NO_EDGE_IN_RANGE: r"has no edge in (the fitted|any) range",
    Code.MINOR_EDGE_ONLY: r"shows only the minor edge",
    Code.EDGE_AT_START: r"with no background before it",
    Code.EDGE_AT_END: r"too near the end of the spectrum",
    Code.SHORT_TAIL: r"^The fit ends only",
    Code.EDGES_SHARE_WINDOW: r"They share one window",
    Code.EDGES_CLOSE: r"cannot be fully told apart",
    Code.EDGES_CORRELATED: r"can hardly be told apart",
    Code.EDGES_DISAGREE: r"^\w+ and \w+ disagree",
    Code.WINDOW_MASKED: r"of the window of .* is masked",
    Code.RANGE_TOO_WIDE: r"^The fit runs from",
    Code.MISFIT: r"^The model does not describe",
    Code.LARGE_MODEL_ERROR: r"^The model's error in",
    Code.STANDARDS_WITHOUT_EDGE: r"so its standards are not fitted",
    Code.STANDARDS_ALIKE: r"cannot be told apart at the resolution",
    Code.STANDARDS_MISFIT: r"^The standards of .* do not explain",
    Code.STANDARDS_FAR_FROM_ONSET: r"may have been matched to another peak",
    Code.STANDARDS_SHIFT_AMBIGUOUS: r"fit about as well at a shift",
    Code.CALIBRATION_OTHER_FIT: r"whose errors differ from this fit",
    Code.CALIBRATION_OTHER_MICROSCOPE: r"at another beam energy or angle",
    Code.CALIBRATION_OTHER_WINDOWS: r"had other fine-structure windows",
    Code.CALIBRATION_OTHER_LOW_LOSS: r"only one had a low loss",
    Code.CALIBRATION_UNUSED: r"removes the error of no ratio",
    Code.RANGES_JOINED: r" are joined at ",
    Code.RANGE_BINNED: r"was binned to",
    Code.RANGE_NOT_FITTED: r"(is the low loss|and is not fitted)\.$",
    Code.RANGES_MISMATCH: r"do not match where they meet",
    Code.RANGES_DISAGREE: r" in ranges? \d.* disagree on",
}
_RANGES = re.compile(r"^Ranges? [\d, and]+: ")
#: An element at the start of a sentence or after "standards of", or else the first edge.
_SUBJECT = re.compile(
    r"(?:^|standards of )([A-Z][a-z]?) (?=shows|has|was|do|fit)|\b([A-Z][a-z]?_[K-P])\b"
)


def from_sentences(notes: Iterable[str], warnings: Iterable[str]) -> tuple[Diagnostic, ...]:
    """Return a record for each saved note and warning, with the code that its words match.

    Each keeps its words and its severity, and has no values.
    """
    return (*(_record(t, "note") for t in notes), *(_record(t, "warning") for t in warnings))


def _record(text: str, severity: Severity) -> Diagnostic:
    bare = _RANGES.sub("", text)
    code = next((c for c, words in _SENTENCES.items() if re.search(words, bare)), Code.UNKNOWN)
    named = _SUBJECT.search(bare)
    return Diagnostic(code.value, severity, (named[1] or named[2]) if named else "", text)


def was_deconvolved(diagnostics: Iterable[Diagnostic]) -> bool | None:
    """Return the value of `deconvolved` that repeats a fit of version 0.2, which read the title."""
    return any(own.code == Code.DECONVOLVED for own in diagnostics) or None
