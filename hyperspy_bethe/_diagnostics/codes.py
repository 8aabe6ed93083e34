"""Every kind of note and warning, with its cause and its cure.

Programs and saved files rely on the codes, so none is renamed or reused. The table in the manual is
made from this file by docs/examples/diagnostics.py.
"""

from enum import StrEnum
from typing import Any

from .record import Diagnostic, Severity


class Code(StrEnum):
    """Call a member to make a `Diagnostic` of that kind. It equals that record's `code`.

    What was corrected or assumed is a note. What can move a number by a fifth is a warning.
    """

    severity: Severity
    cause: str
    #: Empty if the user need do nothing.
    cure: str

    def __new__(cls, code: str, severity: Severity, cause: str, cure: str = "") -> "Code":
        member = str.__new__(cls, code)
        member._value_, member.severity, member.cause, member.cure = code, severity, cause, cure
        return member

    def __call__(self, message: str, subject: str = "", **values: Any) -> Diagnostic:
        """Return a diagnostic of this kind.

        The `subject` and the `values` must hold all that the `message` depends on.
        """
        return Diagnostic(self.value, self.severity, subject, message, values)

    # Files
    ENERGY_UNIT_ASSUMED = (
        "energy_unit_assumed",
        "warning",
        "A text file names no energy unit, so eV is assumed.",
        "Head the column `Energy (eV)`, or add `#XUNITS: eV`.",
    )
    LINE_TAKEN_AS_HEADING = (
        "line_taken_as_heading",
        "warning",
        "The line before the data holds a number, but not two.",
        "Correct the line if it is a channel.",
    )
    READER_COMPLAINED = (
        "reader_complained",
        "warning",
        "RosettaSciIO logged a warning as it read the file.",
        "Check the axes and the metadata.",
    )
    STORE_REPAIRED = (
        "store_repaired",
        "note",
        "A file of a finished store was missing or damaged, so its result was made again.",
    )

    # The low loss
    LOW_LOSS_MISSING = (
        "low_loss_missing",
        "note",
        "In some pixels the low loss shows no beam or is garbled, so they are not fitted.",
    )
    LOW_LOSS_SPIKE = ("low_loss_spike", "note", "The low loss had a spike, which was bridged.")
    NO_LOW_LOSS = (
        "no_low_loss",
        "note",
        "There is no low loss, so plural scattering stays in the spectra.",
        "Give `low_loss`, or `deconvolved=True` if it was taken out.",
    )
    LOW_LOSS_RESAMPLED = (
        "low_loss_resampled",
        "note",
        "The low loss has another dispersion than the core loss.",
    )
    LOW_LOSS_DARK_LEVEL = (
        "low_loss_dark_level",
        "note",
        "The low loss sat on a dark level, which was taken off.",
    )
    LOW_LOSS_CONTINUED = (
        "low_loss_continued",
        "note",
        "The low loss is short, and was continued with a small tail.",
    )
    LOW_LOSS_TAIL_ESTIMATED = (
        "low_loss_tail_estimated",
        "warning",
        "The tail that continues a short low loss has over 15 % of its counts.",
        "Record the low loss to 200 eV or more.",
    )
    LOW_LOSS_TOO_SHORT = (
        "low_loss_too_short",
        "warning",
        "The low loss ends inside its plasmon, and cannot be continued.",
        "Record the low loss to 200 eV or more.",
    )
    ZERO_LOSS_OFF_AXIS = (
        "zero_loss_off_axis",
        "note",
        "The zero-loss peak is not at 0 eV on its axis, and was taken as 0 eV.",
    )
    ZERO_LOSS_SATURATED = (
        "zero_loss_saturated",
        "warning",
        "The zero-loss peak has a flat top, which was rebuilt from its flanks.",
        "Record the low loss with a shorter exposure.",
    )
    ZERO_LOSS_CUT_OFF = (
        "zero_loss_cut_off",
        "warning",
        "The low loss starts inside its zero-loss peak.",
        "Record or crop it from some eV before the peak.",
    )
    ZERO_LOSS_TOO_WIDE = (
        "zero_loss_too_wide",
        "warning",
        "The zero-loss peak runs into the plasmons, so t/λ and thicknesses are too low.",
        "Record the low loss in finer channels.",
    )
    LOW_LOSS_OF_OTHER_PIXELS = (
        "low_loss_of_other_pixels",
        "warning",
        "The low loss has other navigation axes or other contrast than the core loss.",
        "Crop both alike, and check that neither was flipped.",
    )
    THICKNESS_VARIES = (
        "thickness_varies",
        "warning",
        "One low loss serves a map whose t/λ spans more than 0.25.",
        "Give a low loss per pixel, or fit regions apart.",
    )

    # Exposures
    EXPOSURE_STEP_GIVEN = (
        "exposure_step_given",
        "note",
        "A trace joins two exposures, and `exposure_ratio` was used for the step.",
    )
    EXPOSURE_STEP_MEASURED = (
        "exposure_step_measured",
        "warning",
        "A trace joins two exposures, and the step was taken as their ratio.",
        "Give `exposure_ratio` if it is known.",
    )
    EXPOSURE_STEP_LEFT = (
        "exposure_step_left",
        "warning",
        "The low loss of a trace has a step that is no plain change of exposure.",
        "Give `exposure_ratio` if the exposures differ.",
    )
    EXPOSURE_STEP_AMONG_EDGES = (
        "exposure_step_among_edges",
        "warning",
        "The counts step between the edges, as where two exposures were joined.",
        "Scale the counts after it, or leave it out with `energy_range`.",
    )
    EXPOSURE_CONTRADICTED = (
        "exposure_contradicted",
        "warning",
        "The data contradict the exposure ratio, as after `sum()`.",
        "Use `mean()`, or give the true `exposure_ratio`.",
    )
    AREAL_DENSITY_UNSOUND = (
        "areal_density_unsound",
        "warning",
        "An areal density was asked for, though the data contradict the exposure ratio.",
        "Pass the true `exposure_ratio`.",
    )

    # The detector and the energy axis
    DEAD_ENDS = (
        "dead_ends",
        "note",
        "Channels at the ends are dead or padding, and were left out.",
    )
    PIXELS_GARBLED = (
        "pixels_garbled",
        "warning",
        "Some spectra are garbled, and are not fitted.",
        "If they were recorded or scaled differently from the others, fit them apart.",
    )
    CORE_LOSS_SATURATED = (
        "core_loss_saturated",
        "warning",
        "The counts stop at the detector's ceiling, as on the top of a white line.",
        "Record the core loss with a shorter exposure.",
    )
    DEAD_CHANNELS = (
        "dead_channels",
        "note",
        "Channels count too little or too much in every pixel, and were left out or bridged.",
    )
    DEAD_CHANNELS_IN_EDGE = (
        "dead_channels_in_edge",
        "warning",
        "Such channels hide part of an edge's fine structure.",
        "Record the edge on another part of the detector.",
    )
    DARK_OFFSET = ("dark_offset", "note", "The core loss has a dark offset, which is fitted.")
    EDGES_OFF_AXIS = (
        "edges_off_axis",
        "note",
        "The edges are as far off their axis as the zero-loss peak.",
    )
    DISPERSION_OFF = (
        "dispersion_off",
        "warning",
        "The edges are off by more the higher they lie.",
        "Correct the axis's scale, or check the elements.",
    )
    DRIFT_FOLLOWED = (
        "drift_followed",
        "note",
        "The spectra drift in energy, and each is moved back.",
    )
    DRIFT_OR_VALENCE = (
        "drift_or_valence",
        "warning",
        "The edges move a little across the map, and standards take that for a change of state.",
        "Give a low loss per pixel, or align the spectra first.",
    )
    ALIGNED_BY_STANDARDS = (
        "aligned_by_standards",
        "warning",
        "Drift was followed by edges that have standards, so valences differ too little.",
        "Give a low loss per pixel, or include another edge.",
    )
    SHIFT_LOST_TO_ALIGNMENT = (
        "shift_lost_to_alignment",
        "warning",
        "A chemical shift was asked for, though the spectra were aligned by their edges.",
        "Compare two edges, or fit with `follow_drift=False`.",
    )

    # Earlier processing
    BACKGROUND_REMOVED = (
        "background_removed",
        "note",
        "The background had been subtracted, and what is left of it is fitted.",
    )
    DECONVOLVED = (
        "deconvolved",
        "note",
        "With `deconvolved=True`, only the zero-loss peak of the low loss is used.",
    )
    TITLE_SAYS_DECONVOLVED = (
        "title_says_deconvolved",
        "warning",
        "The title speaks of deconvolution, and plural scattering is corrected all the same.",
        "Pass `deconvolved=True` if it was taken out, and else `deconvolved=False`.",
    )
    DENOISED = (
        "denoised",
        "warning",
        "The spectra were denoised, as by PCA, so the errors are far too small.",
        "Fit the raw spectra, or give `gain`.",
    )
    NOISY_PIXELS = (
        "noisy_pixels",
        "note",
        "The noise of a single pixel is over a third of an element's mean amount.",
        "Fit with `denoise=True`, or average regions.",
    )
    TOO_FEW_TO_DENOISE = (
        "too_few_to_denoise",
        "warning",
        "There are too few spectra to learn from, so they have the plain fit.",
        "Leave out `denoise`.",
    )
    VARIANCE_NOT_POSITIVE = (
        "variance_not_positive",
        "warning",
        "The signal's own noise variance is zero or negative in many channels.",
        "Remove it with `set_noise_variance(None)`.",
    )

    # Elements
    ELEMENTS_IDENTIFIED = (
        "elements_identified",
        "note",
        "The elements were found in the spectra, not named.",
    )
    MICROSCOPE_ASSUMED = (
        "microscope_assumed",
        "note",
        "`identify` assumed usual values for a microscope that is not described.",
        "Give the beam energy and the angles.",
    )
    ONLY_SAMPLE_SEARCHED = (
        "only_sample_searched",
        "note",
        "The map is so large that only a sample of its pixels was searched for edges.",
        "Crop the map around a small particle.",
    )
    ELEMENT_UNCERTAIN = (
        "element_uncertain",
        "warning",
        "An identified element could also be another, or no edge.",
        "Name the elements.",
    )
    ELEMENT_UNSEEN = (
        "element_unseen",
        "note",
        "A named element shows no edge, and has an upper limit.",
    )
    ELEMENT_DOUBTFUL = (
        "element_doubtful",
        "warning",
        "A named element shows no clear edge, yet gets an abundance.",
        "Fit without it, and compare.",
    )
    ELEMENT_UNNAMED = (
        "element_unnamed",
        "warning",
        "The spectra hold an edge that the model lacks.",
        "Add the element.",
    )
    ELEMENT_MISNAMED = (
        "element_misnamed",
        "warning",
        "Another element explains a named one's edge better.",
        "Name that one, or see what `identify` finds.",
    )

    # Edges and the fit
    NO_EDGE_IN_RANGE = (
        "no_edge_in_range",
        "warning",
        "A named element has no edge in the fitted range.",
        "Widen the range, or leave the element out.",
    )
    MINOR_EDGE_ONLY = (
        "minor_edge_only",
        "warning",
        "An element shows only a minor edge.",
        "Record one of its major edges.",
    )
    EDGE_AT_START = (
        "edge_at_start",
        "warning",
        "An edge has no background before it, and is left out.",
        "Record from a lower energy.",
    )
    EDGE_AT_END = (
        "edge_at_end",
        "warning",
        "An edge starts too near the end of the spectrum, and is left out.",
        "Record to a higher energy.",
    )
    SHORT_TAIL = (
        "short_tail",
        "warning",
        "The fit ends less than 100 eV after an onset, which can move that abundance by a fifth.",
        "Record or fit to a higher energy.",
    )
    EDGES_SHARE_WINDOW = (
        "edges_share_window",
        "warning",
        "Two edges start within 15 eV, and single pixels cannot tell their structures apart.",
        "Leave out an element that is absent, or use another edge.",
    )
    EDGES_CLOSE = (
        "edges_close",
        "warning",
        "Two edges start within 30 eV, and their fine structures overlap.",
        "Use another edge of one of them.",
    )
    EDGES_CORRELATED = (
        "edges_correlated",
        "warning",
        "What one of two edges gains, the other loses.",
        "Quote their sum, or use another edge.",
    )
    EDGES_DISAGREE = (
        "edges_disagree",
        "warning",
        "Two edges of one element give different abundances.",
        "Name the edge to use.",
    )
    WINDOW_MASKED = (
        "window_masked",
        "warning",
        "Over a tenth of a fine-structure window is masked.",
        "Mask less of it.",
    )
    RANGE_TOO_WIDE = (
        "range_too_wide",
        "warning",
        "One background has to span more than a factor of 8 in energy.",
        "Narrow `energy_range`, or use the local fit.",
    )
    MISFIT = (
        "misfit",
        "warning",
        "The model does not describe the mean spectrum.",
        "Check the elements, the low loss and the energy range.",
    )
    LARGE_MODEL_ERROR = (
        "large_model_error",
        "warning",
        "The model's error in an abundance is over 20 %.",
        "The message names the likely cause. Quote the error with `systematic=True`.",
    )
    NO_WHITE_LINE_RATIO = (
        "no_white_line_ratio",
        "note",
        "An edge has two white lines, but their ratio cannot be measured.",
    )
    WHITE_LINES_LIFTED = (
        "white_lines_lifted",
        "warning",
        "A white-line ratio was asked for, and plural scattering lifts the continuum.",
        "Fit with `low_loss`.",
    )

    # Standards
    STANDARDS_WITHOUT_EDGE = (
        "standards_without_edge",
        "warning",
        "An element with standards shows no edge.",
        "Leave its standards out.",
    )
    STANDARDS_ALIKE = (
        "standards_alike",
        "warning",
        "A mixture of the other standards imitates one of them.",
        "Leave one out.",
    )
    STANDARDS_MISFIT = (
        "standards_misfit",
        "warning",
        "The standards leave over 10 % of the edge unexplained.",
        "Add the missing state, and check their energy scales.",
    )
    STANDARDS_FAR_FROM_ONSET = (
        "standards_far_from_onset",
        "warning",
        "The standards fit best far from the edge's onset.",
        "Check `plot_fit`, and give `standard_shift`.",
    )
    STANDARDS_SHIFT_AMBIGUOUS = (
        "standards_shift_ambiguous",
        "warning",
        "The standards fit about as well at another shift, with other fractions.",
        "Give `standard_shift`, or fit more spectra together.",
    )

    # Calibration
    CALIBRATION_UNLIKELY = (
        "calibration_unlikely",
        "warning",
        "A new calibration has a factor far beyond the error of a cross section.",
        "Check the formula and the fit.",
    )
    CALIBRATION_OTHER_FIT = (
        "calibration_other_fit",
        "warning",
        "The calibration was made with another `method` or `background`.",
        "Make it again with the same settings.",
    )
    CALIBRATION_OTHER_MICROSCOPE = (
        "calibration_other_microscope",
        "warning",
        "The calibration was made at another beam energy or angle.",
        "Measure the compound under these conditions.",
    )
    CALIBRATION_OTHER_WINDOWS = (
        "calibration_other_windows",
        "warning",
        "The calibration had other fine-structure windows.",
        "Give both fits the same `fine_structure_width`.",
    )
    CALIBRATION_OTHER_LOW_LOSS = (
        "calibration_other_low_loss",
        "warning",
        "Only one of the fit and the calibration had a low loss.",
        "Give a low loss to both.",
    )
    CALIBRATION_UNUSED = (
        "calibration_unused",
        "warning",
        "The calibration holds fewer than two of the reported edges.",
        "Calibrate on a compound with these edges.",
    )

    # Several energy ranges
    RANGES_JOINED = (
        "ranges_joined",
        "note",
        "Two ranges continue one another, and are fitted as one spectrum.",
    )
    RANGE_BINNED = (
        "range_binned",
        "note",
        "A range was binned to the channels of the one that it joins.",
    )
    RANGE_NOT_FITTED = ("range_not_fitted", "note", "A range is the low loss, or adds no edge.")
    RANGES_MISMATCH = (
        "ranges_mismatch",
        "warning",
        "Two ranges have different counts where they meet.",
        "Check the exposures and the dark levels.",
    )
    RANGES_DISAGREE = (
        "ranges_disagree",
        "warning",
        "Two ranges give different abundances of one element.",
        "Check the exposures, and that both are of one place.",
    )

    # The HyperSpy model
    PIXEL_NOT_FITTED = (
        "pixel_not_fitted",
        "warning",
        "`fit` could not fit the current pixel.",
        "Look at its spectrum and its low loss.",
    )
    EDGE_NOT_COUNTED = (
        "edge_not_counted",
        "warning",
        "An edge of eXSpy's was appended, which results leave out.",
        "Append a `BetheEdge`.",
    )
    SUM_RULE_IGNORED = (
        "sum_rule_ignored",
        "warning",
        "Another optimizer fits the fine structure without the sum rule.",
        "Call `fix_fine_structure` first.",
    )
    VALUE_NOT_APPLIED = (
        "value_not_applied",
        "warning",
        "A value was set for a fixed parameter that differs from pixel to pixel.",
        "Call its `assign_current_value_to_all`.",
    )
    MICROSCOPE_CHANGED = (
        "microscope_changed",
        "warning",
        "The signal's microscope values changed after the model was made.",
        "Call `create_model` again.",
    )
    AUTOSAVE_IGNORED = (
        "autosave_ignored",
        "warning",
        "`multifit` was given `autosave=True`.",
        "Use `quantify(store=...)`.",
    )
    PARAMETERS_OF_GLOBAL_FIT = (
        "parameters_of_global_fit",
        "warning",
        "Parameters of a global fit were loaded into a local model.",
        'Create the model with `background="global"`.',
    )

    # Questions to a result, and many files
    PHASES_BY_NOISE = (
        "phases_by_noise",
        "warning",
        "Some groups of `phases` differ by no more than noise.",
        "Ask for fewer, or fit with `denoise=True`.",
    )
    PHASES_BY_DRIFT = (
        "phases_by_drift",
        "warning",
        "Two groups of `phases` differ by a shift that every edge shares.",
        "Give a low loss for every pixel.",
    )
    VALENCE_BEYOND_CURVE = (
        "valence_beyond_curve",
        "warning",
        "The white lines are unlike those of any valence on the curve, as a metal's are.",
        "Give standards.",
    )
    RANGES_ON_ONE_AXIS = (
        "ranges_on_one_axis",
        "warning",
        "Several signals on one energy axis were merged as recordings of the same pixels.",
        "Use `batch` for separate spectra.",
    )

    # What earlier releases left
    STORE_RESTARTED = (
        "store_restarted",
        "warning",
        "An earlier release had begun the store, so its fit was started again.",
    )
    STORE_OF_EARLIER_RELEASE = (
        "store_of_earlier_release",
        "warning",
        "An earlier release had finished the store, so the result has that release's fit.",
        "Name a new store to fit again.",
    )
    UNKNOWN = (
        "unknown",
        "warning",
        "An earlier release saved a note or warning that has no code.",
        "Fit the spectra again.",
    )
