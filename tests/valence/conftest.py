from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hyperspy_bethe as hb

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture(scope="package")
def mixtures():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLES)
        yield import_module("mixtures")


@pytest.fixture(scope="package")
def oxide(mixtures):
    """A wedge whose manganese goes from 2+ to 4+ along x, with standards that lie 1 eV high."""
    edges, fractions = mixtures.made_up(), mixtures.ramp(3, (4, 8))
    thickness = np.linspace(0.1, 1.2, 4)[:, None] * np.ones(8)
    core, low = mixtures.specimen("Mn", edges, fractions, thickness, 0.5, 1.2, 2e10)
    standards = {key: mixtures.as_given(edge, 1.0, scale=10.0**key) for key, edge in edges.items()}
    given = {"elements": ["Mn", "O"], "low_loss": low, "exposure_ratio": 20}
    return SimpleNamespace(
        edges=edges,
        fractions=fractions,
        valence=fractions @ [2, 3, 4],
        thickness=thickness,
        core=core,
        low=low,
        standards=standards,
        given=given,
        result=hb.quantify(core, **given, standards={"Mn": standards}),
        plain=hb.quantify(core, **given),
    )
