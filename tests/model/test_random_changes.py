"""However a model came to its state, it gives what a fresh one in that state gives."""

from dataclasses import dataclass, field

import hyperspy.api as hs
import numpy as np
import pytest
from samples import maps, titanate

EDGES = ("Ti_L", "O_K")


@dataclass
class Wishes:
    """The state, kept apart from any model. A fresh one gets what it can as arguments."""

    method: str = "constrained"
    widths: dict = field(default_factory=dict)
    steps: dict = field(default_factory=dict)
    fixed: dict = field(default_factory=dict)
    upper: dict = field(default_factory=dict)
    twin: float | None = None
    added: dict = field(default_factory=dict)
    off: set = field(default_factory=set)


def new_component(name, value):
    if name == "Offset":
        component = hs.model.components1D.Offset(value)
        component.convolved = component.offset.free = False
    else:
        component = hs.model.components1D.Gaussian(centre=660 + value, sigma=6, A=0)
        component.centre.free = component.sigma.free = False
    return component


def set_twin(model, slope):
    model["O_K"].intensity.twin = None
    if slope:
        model["O_K"].intensity.twin_function_expr = f"{slope} * x"
        model["O_K"].intensity.twin = model["Ti_L"].intensity


def set_fixed(model, edge, value):
    model[edge].intensity.free = value is None
    if value is not None:
        model.set_parameters_value("intensity", value, [edge])


def change(model, wishes, rng):
    kind = rng.choice(["fix", "twin", "bound", "off", "add", "method", "width", "step"])
    edge = str(rng.choice(EDGES))
    typical = {"Ti_L": 3e-6, "O_K": 7e-6}[edge] * rng.uniform(0.9, 1.1)
    if kind == "fix" and not wishes.twin and edge not in wishes.upper:
        wishes.fixed[edge] = typical if rng.random() < 0.7 else None
        set_fixed(model, edge, wishes.fixed[edge])
    elif kind == "twin" and not (any(wishes.fixed.values()) or wishes.upper or wishes.off):
        wishes.twin = None if wishes.twin else round(rng.uniform(2, 2.6), 2)
        set_twin(model, wishes.twin)
    elif kind == "bound" and not wishes.twin and not wishes.fixed.get(edge):
        model[edge].intensity.bmax = wishes.upper[edge] = typical
    elif kind == "off" and not wishes.twin:
        name = str(rng.choice(["O_K", *wishes.added]))
        wishes.off ^= {name}
        model[name].active = name not in wishes.off
    elif kind == "add":
        name, value = str(rng.choice(["Offset", "Gaussian"])), rng.uniform(0, 40)
        if name in wishes.added:
            model.remove(name)
        model.append(new_component(name, value))
        wishes.added[name], wishes.off = value, wishes.off - {name}
    elif kind == "method":
        model.method = wishes.method = str(rng.choice(["constrained", "unconstrained", "excluded"]))
    elif kind == "width":
        model[edge].fine_structure_width = wishes.widths[edge] = rng.uniform(30, 60)
    elif kind == "step":
        model[edge].fine_structure_step = wishes.steps[edge] = float(rng.integers(2, 7))
    else:
        return change(model, wishes, rng)
    return kind


def fresh(core, low, wishes):
    model = core.create_model(
        low_loss=low,
        method=wishes.method,
        fine_structure_width=wishes.widths,
        fine_structure_step=wishes.steps,
    )
    for edge, value in wishes.fixed.items():
        set_fixed(model, edge, value)
    for edge, value in wishes.upper.items():
        model[edge].intensity.bmax = value
    set_twin(model, wishes.twin)
    for name, value in wishes.added.items():
        model.append(new_component(name, value))
    for name in wishes.off:
        model[name].active = False
    model.multifit()
    return model


def total(curves):
    named = (*curves.edges.values(), *curves.fine_structure.values(), *curves.others.values())
    return sum(named, curves.background)


@pytest.mark.expects("large_model_error", "misfit")
@pytest.mark.parametrize("seed", range(8))
def test_after_each_change_it_equals_a_fresh_model_and_its_curves_add_up(seed):
    rng = np.random.default_rng(seed)
    core, low = titanate((2, 2), seed=seed)
    model, wishes, history = core.create_model(low_loss=low), Wishes(), []
    model.multifit()
    for _ in range(8):
        history.append(change(model, wishes, rng))
        expected = maps(fresh(core, low, wishes).get_result())
        try:
            unfitted = maps(model.get_result())
        except ValueError:
            pass
        else:  # Only a change that changed nothing may leave the result standing.
            np.testing.assert_allclose(unfitted, expected, rtol=1e-6, err_msg=str(history))
        model.multifit()
        result = model.get_result()
        np.testing.assert_allclose(maps(result), expected, rtol=1e-6, err_msg=str(history))

        # The fit here is the data less the solver's residuals, which the curves do not come from.
        mean, pixel = result._panels()[0], result._panels((0, 0))[0]
        for curves, fit in [
            (mean, mean.model),
            (pixel, pixel.model),
            (model._curves(), pixel.model),
        ]:
            used = np.isfinite(fit)
            assert used.sum() > 150
            np.testing.assert_allclose(total(curves)[used], fit[used], 1e-7, err_msg=str(history))
