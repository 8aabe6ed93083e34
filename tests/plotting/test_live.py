import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import CloseEvent

import hyperspy_bethe as hb


@pytest.fixture
def model():
    made = hb.simulate({"Ti": 300, "O": 600}, shape=(2, 3), energy_range=(380, 750))
    model = made.core_loss.create_model(low_loss=made.low_loss)
    model.multifit(show_progressbar=False)
    return model


def drawn(figure, label):
    figure.draw_without_rendering()
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}.get(label)


def test_it_opens_one_navigator_and_follows_it(model):
    figure = model.plot_fit()
    navigator = model.signal._plot.navigator_plot
    model.plot_fit()
    assert navigator is model.signal._plot.navigator_plot is not None
    model.axes_manager.indices = (2, 1)
    np.testing.assert_array_equal(drawn(figure, "Data"), model.signal.data[1, 2])
    np.testing.assert_allclose(drawn(figure, "Fit"), model.as_signal().data[1, 2], rtol=1e-6)
    assert "pixel (2, 1)" in figure.get_suptitle()


def test_it_follows_parameters_and_components(model):
    figure = model.plot_fit()
    before = drawn(figure, "O K, atomic")
    model["O_K"].intensity.value *= 2
    np.testing.assert_allclose(drawn(figure, "O K, atomic"), 2 * before, atol=1e-6)
    model["O_K"].active = False
    assert drawn(figure, "O K, atomic") is None
    model.append(hb.components.BetheEdge("Mn_L"))
    assert not drawn(figure, "Mn L, atomic").any()
    model["Mn_L"].intensity.value = 1e-3
    assert drawn(figure, "Mn L, atomic").any()


def test_it_keeps_a_zoom_and_otherwise_follows_the_range(model):
    figure = model.plot_fit()
    model.set_signal_range(400.0, 700.0)
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlim() == pytest.approx((400, 700), abs=1)
    figure.axes[0].set_xlim(450, 500)
    model.axes_manager.indices = (1, 1)
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlim() == (450, 500)


def test_a_window_is_asked_to_redraw_once_per_move(model, monkeypatch):
    figure, asked = model.plot_fit(), []
    monkeypatch.setattr(type(figure.canvas), "draw_idle", lambda canvas: asked.append(canvas))
    model.axes_manager.indices = (1, 0)
    assert asked.count(figure.canvas) == 1


@pytest.mark.parametrize("with_event", [True, False])
def test_a_closed_figure_lets_go_of_the_model(model, with_event):
    event = model["O_K"].intensity.events.value_changed
    listeners = len(event.connected)
    figure = model.plot_fit()
    if with_event:
        figure.canvas.callbacks.process("close_event", CloseEvent("close_event", figure.canvas))
    else:
        plt.close(figure)
        model.axes_manager.indices = (1, 0)
    assert not model._redrawers and len(event.connected) == listeners


def test_one_spectrum_needs_no_navigator_and_no_fit():
    plt.close("all")  # Other tests may have left figures open.
    model = hb.simulate({"O": 600}, energy_range=(450, 750)).core_loss.create_model()
    figure = model.plot_fit()
    assert plt.get_fignums() == [figure.number]
    model.fit()
    figure.draw_without_rendering()
    assert np.std(figure.axes[1].lines[0].get_ydata()) == pytest.approx(1, abs=0.3)
