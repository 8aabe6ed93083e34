"""Warnings by their codes. Any other BetheWarning fails a test."""

import warnings
from contextlib import contextmanager

import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.codes import Code


@contextmanager
def expecting(*codes):
    """Allow the warnings that have these codes, and collect their records in the list yielded."""
    assert {*codes} <= {*Code}, "There is no such code."
    raised = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hb.BetheWarning)
        yield raised
    for own in caught:
        if isinstance(own.message, hb.BetheWarning):
            raised.append(own.message.diagnostic)
        else:
            warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
    if others := [f"{own.code}: {own.message}" for own in raised if own.code not in codes]:
        pytest.fail("Unexpected BetheWarning:\n" + "\n".join(dict.fromkeys(others)))


@contextmanager
def warning_of(code, *allowed):
    """Require a warning with this code, and allow some others."""
    with expecting(code, *allowed) as raised:
        yield raised
    assert code in [own.code for own in raised], f"There was no warning with the code {code}."


def codes_of(result, severity="warning"):
    return [own.code for own in result.diagnostics if own.severity == severity]
