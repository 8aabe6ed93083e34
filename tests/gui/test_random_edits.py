"""Whatever is done in whatever order, a number that shows is that of a fresh fit in that state.

The state is kept here, in plain dicts, and the fresh fits never see the explorer.
"""

import asyncio
import random

import numpy as np
import pytest
from exploring import controls, maps, oxide, percents, percents_of, send, typed

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.record import collecting

pytestmark = pytest.mark.usefixtures("libraries")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
STEPS = 24
ONSETS = {"Ti_L": 456, "O_K": 531, "Mn_L": 639}
ARGUMENTS = {"onset_energy": "onsets"}
METHODS = ["constrained", "unconstrained", "excluded"]


def some_shape(rng):
    """Return an edge, one of its controls and a value for that."""
    edge = rng.choice(list(ONSETS))
    values = {
        "onset_energy": ONSETS[edge] + rng.randint(-20, 20) / 10,
        "fine_structure_width": rng.randint(25, 55),
        "fine_structure_step": rng.randint(2, 3),
    }
    return edge, *rng.choice(list(values.items()))


def click_a_pixel(widgets, rng):
    index = [rng.randrange(3), rng.randrange(4)]
    send(widgets, spot=[index, index])
    return tuple(index)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_explorer_shows_only_what_quantify_gives(seed):
    data, rng, fits = oxide(), random.Random(seed), {}

    def check(widgets, state, index, must_show):
        if not (must_show or percents(widgets) or maps(widgets)):
            return
        if (key := repr(state)) not in fits:
            with collecting():
                fits[key] = hb.quantify(data.core_loss, low_loss=data.low_loss, **state)
        fresh = fits[key]
        assert percents(widgets) == percents_of(fresh, index)
        assert maps(widgets) or not must_show
        for name, values in maps(widgets).items():
            np.testing.assert_allclose(values, fresh.areal_density(name).value.data, rtol=1e-6)
        for name, edge in fresh.settings["edges"].items():
            box = widgets["components"][name]["onset_energy"]
            assert float(box.placeholder) == pytest.approx(edge["onset"], abs=0.006)

    async def use():
        states = [{"elements": ["Ti", "O", "Mn"]}]
        explorer = hb.explore(data.core_loss, low_loss=data.low_loss, **states[0])
        widgets = controls(explorer)
        _ = explorer.result
        index = click_a_pixel(widgets, rng)
        for _ in range(STEPS):
            state, what = states[-1], rng.choice("sssmrepuuab")
            if what == "s":
                edge, key, value = some_shape(rng)
                name = ARGUMENTS.get(key, key)
                state = state | {name: state.get(name, {}) | {edge: value}}
                typed(widgets["components"][edge][key], str(value))
            elif what == "m":
                widgets["method"].value = method = rng.choice(METHODS)
                state = (
                    state | {"method": method}
                    if method != state.get("method", METHODS[0])
                    else state
                )
            elif what == "r":
                typed(widgets["range_start"], str(start := rng.randint(385, 420)))
                state = state | {"energy_range": (start, None)}
            elif what == "e":
                state = state | {"elements": rng.sample(["Ti", "O", "Mn"], 3)}
                typed(widgets["elements"], ", ".join(state["elements"]))
            elif what == "a":
                widgets["automatic"]._handle_custom_msg({"event": "click"}, [])
                states.append({key: state[key] for key in ("elements", "method") if key in state})
            elif what == "u" and len(states) > 1:
                widgets["undo"]._handle_custom_msg({"event": "click"}, [])
                states.pop()
            elif what == "b":
                typed(widgets["components"]["O_K"]["onset_energy"], rng.choice(["5300", "4o"]))
            else:
                index = click_a_pixel(widgets, rng)
            states += [state] * (what in "smre" and state != states[-1])
            # The next edit may come before this one's fit has begun, while it runs, or after.
            for _ in range(rng.choice([0, 0, 3])):
                check(widgets, states[-1], index, must_show=False)
                await asyncio.sleep(0.03)
            if finished := rng.random() < 0.4:
                _ = explorer.result
            check(widgets, states[-1], index, must_show=finished)
        assert len(fits) > 3

    asyncio.run(use())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_model_shows_only_what_a_new_model_gives(seed):
    data, rng, fits = oxide(), random.Random(seed), {}

    def new_model():
        return data.core_loss.create_model(low_loss=data.low_loss)

    def fresh(state):
        model = new_model()
        for (edge, key), value in state.items():
            if key == "start":
                model.set_signal_range(value, None)
            elif key == "held":
                model[edge].intensity.value, model[edge].intensity.free = value, False
                model[edge].intensity.assign_current_value_to_all()
            elif key == "onset_energy":
                model[edge].onset_energy.value = value
            else:
                setattr(model[edge], key, value)
        with collecting():
            model.multifit()
        return model.get_result()

    widgets, states, index, shown = controls(new_model()), [{}], (0, 0), 0
    for _ in range(2 * STEPS):
        state, what = states[-1], rng.choice("ssrohmppuuffFF")
        if what == "s":
            edge, key, value = some_shape(rng)
            box = widgets["components"][edge][key]
            states += [state | {(edge, key): value}] * (box.value != value)
            typed(box, str(value))
        elif what == "r":
            start = rng.randint(385, 420)
            states += [state | {("", "start"): start}] * (widgets["range_start"].value != start)
            typed(widgets["range_start"], str(start))
        elif what == "o":
            box = widgets["components"]["Mn_L"]["sum_rule"]
            box.value = not box.value
            states.append(state | {("Mn_L", "sum_rule"): box.value})
        elif what == "m":
            widgets["method"].value = "excluded"
            widgets["undo"].click()
        elif what == "h" and ("O_K", "held") not in state:
            typed(widgets["components"]["O_K"]["intensity"], "9e-6")
            widgets["components"]["O_K"]["intensity_free"].value = False
            states += [state, state | {("O_K", "held"): 9e-6}]
        elif what == "u" and len(states) > 1:
            widgets["undo"].click()
            states.pop()
        elif what in "fF":
            widgets["fit" if what == "f" else "multifit"].click()
            assert percents(widgets)
        else:
            index = click_a_pixel(widgets, rng)
        row = widgets["components"]["Ti_L"]
        if not (percents(widgets) or maps(widgets)):
            assert not row["intensity"].value > 0 and not row["intensity_error"].value
            continue
        if (key := repr(states[-1])) not in fits:
            fits[key] = fresh(states[-1])
        expected = fits[key].areal_density("Ti").value.data
        known = np.isfinite(maps(widgets)["Ti"])
        np.testing.assert_allclose(maps(widgets)["Ti"][known], expected[known], rtol=1e-6)
        if known[index]:
            shown += 1
            assert percents(widgets) == percents_of(fits[key], index)
            abundance = fits[key].abundance("Ti").value.data[index]
            assert row["intensity"].value == pytest.approx(abundance, rel=1e-5)
        else:
            assert "not fitted" in widgets["composition"].value and np.isnan(row["intensity"].value)
    assert shown > 5
