"""Read a stored model's findings, in this release's format or an earlier one's."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from hyperspy_bethe._diagnostics.earlier_releases import from_sentences, was_deconvolved
from hyperspy_bethe._io.versions import check_format
from hyperspy_bethe._survey.findings import Findings


def stored_findings(stored: Mapping[str, Any]) -> Findings:
    """Return the findings in `stored`, the JSON that a model saves beside its components."""
    check_format(stored["format"], "The stored model")
    if stored["format"] >= 3:
        return Findings.from_json(stored["findings"])
    return Findings.from_json(_from_formats_1_and_2(stored["choices"]))


def _from_formats_1_and_2(choices: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the "choices" of formats 1 and 2 to the JSON of `Findings`.

    Those formats have the options among the findings, and sentences in place of diagnostics.
    """
    on_low_loss = choices.get("on_low_loss", ())
    every = from_sentences(choices["notes"], choices["warnings"])
    unnamed = [
        replace(from_sentences((), [text])[0], subject=element)
        for element, text in choices.get("unnamed", {}).items()
    ]
    names = {own.name for own in fields(Findings)}
    return {name: value for name, value in choices.items() if name in names} | {
        "options": {**choices, **choices["microscope"], "deconvolved": was_deconvolved(every)},
        "diagnostics": [asdict(own) for own in every if own.message not in on_low_loss],
        "low_loss_diagnostics": [asdict(own) for own in every if own.message in on_low_loss],
        "has_earlier_noise": True,
        "unnamed": list(map(asdict, unnamed)),
    }
