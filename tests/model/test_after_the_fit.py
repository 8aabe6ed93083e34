import hyperspy.api as hs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import maps, titanate

import hyperspy_bethe as hb


def fitted(shape=(3, 5), low_loss="per pixel", **kwargs):
    core, low = titanate(shape, low_loss=low_loss, dispersion=0.5)
    m = core.create_model(low_loss=low, **kwargs)
    m.multifit()
    return m


def lazy_copy(model):
    core, low = model.signal.as_lazy(), model.low_loss.as_lazy()
    core.data, low.data = core.data.rechunk((2, 2, 100)), low.data.rechunk((1, 3, -1))
    return core.create_model(low_loss=low)


@pytest.mark.expects("thickness_varies")
@pytest.mark.parametrize("low_loss", ["per pixel", "one", "none"])
def test_as_signal_is_hyperspys_own_sum_and_describes_the_data(low_loss):
    m = fitted(low_loss=low_loss, fine_structure_step=0.5)
    signal = m.as_signal()
    m.axes_manager.indices = (4, 1)
    np.testing.assert_allclose(signal.data[1, 4], m._get_current_data(onlyactive=True), rtol=1e-9)
    assert np.mean((signal.data - m.signal.data) ** 2 / signal.data) < 1.2
    parts = sum(m.as_signal([component]).data for component in m)
    np.testing.assert_allclose(parts, signal.data, rtol=1e-9)


def test_as_signal_marks_what_was_not_fitted():
    core, low = titanate()
    m = core.create_model(low_loss=low, energy_range=(390, None))
    m.multifit(mask=np.arange(15).reshape(3, 5) == 7)
    data = m.as_signal().data
    assert np.isnan(data[1, 2]).all() and np.isnan(data[..., :10]).all()
    assert np.isfinite(data).sum() == 14 * 340


def test_a_lazy_model_keeps_no_coefficients_and_gives_the_same():
    eager = fitted()
    lazy = lazy_copy(eager)
    lazy.multifit()
    assert lazy["O_K"].fine_structure_coeff.map is None
    np.testing.assert_allclose(maps(lazy.get_result()), maps(eager.get_result()), rtol=1e-9)
    signal = lazy.as_signal()
    assert signal._lazy
    np.testing.assert_allclose(signal.data.compute(), eager.as_signal().data, rtol=1e-9)
    lazy.axes_manager.indices = eager.axes_manager.indices = (3, 2)
    assert lazy["O_K"].fine_structure_coeff.value == pytest.approx(
        eager["O_K"].fine_structure_coeff.value, rel=1e-6
    )
    np.testing.assert_allclose(
        lazy.get_result().fine_structure("O").data,
        eager.get_result().fine_structure("O").data,
        1e-6,
    )


def test_a_lazy_model_streams_coefficients_to_disk(tmp_path):
    eager = fitted()
    lazy = lazy_copy(eager)
    lazy.multifit(keep_fine_structure=tmp_path)
    assert isinstance(lazy["O_K"].fine_structure_coeff.map, np.memmap)
    lazy["O_K"].fine_structure_coeff.map.flush()
    for field in ("values", "std"):
        expected = eager["O_K"].fine_structure_coeff.map[field]
        np.testing.assert_allclose(np.load(tmp_path / "O_K.npy")[field], expected, rtol=1e-6)
    with pytest.raises(FileExistsError):
        lazy_copy(eager).multifit(keep_fine_structure=tmp_path)


def test_plotted_components_add_up_to_the_data():
    m = fitted()
    m.plot(plot_components=True)
    m.axes_manager.indices = (2, 1)
    lines = sum(component._component_line.line.get_ydata() for component in m)
    np.testing.assert_allclose(lines, m._model_line.line.get_ydata(), rtol=1e-9)
    np.testing.assert_allclose(lines, m.signal.data[1, 2], rtol=0.1)
    m["O_K"].fine_structure_width = 30
    m.fit()
    np.testing.assert_allclose(m._model_line.line.get_ydata(), m.as_signal().data[1, 2], rtol=1e-9)
    plt.close("all")


def test_printing(capsys):
    m = fitted()
    m.print_current_values()
    m["O_K"].print_current_values()
    assert capsys.readouterr().out.count(f"{m['O_K'].intensity.value:.5g}") == 2
    m.print_model_statistics()
    assert "intensity" in capsys.readouterr().out
    m.quantify()
    percent = m.get_result().atomic_percent("Ti").value.data[0, 0]
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("Ti"))
    assert float(row.split()[2]) == pytest.approx(percent, abs=0.06)


def test_parameter_maps_become_signals():
    m = fitted()
    assert m["O_K"].intensity.as_signal().data.shape == (3, 5)
    edge = m["O_K"].get_fine_structure_as_signal1D()
    assert edge.axes_manager.navigation_shape == (5, 3)
    nd = m["O_K"].function_nd(m.axis.axis)
    np.testing.assert_allclose(nd[0, 0], m["O_K"].function(m.axis.axis))


@pytest.mark.expects("thickness_varies")
@pytest.mark.parametrize("low_loss", ["per pixel", "one", "none"])
@pytest.mark.parametrize("index", [np.s_[1:4, :2], np.s_[2, :], np.s_[2, 1]])
def test_inav(low_loss, index):
    m = fitted(low_loss=low_loss)
    part, place = m.inav[index], index[::-1]
    np.testing.assert_allclose(part.as_signal().data, m.as_signal().data[place], rtol=1e-9)
    np.testing.assert_allclose(part.red_chisq.data.squeeze(), m.red_chisq.data[place])
    expected = m.get_result().abundance("O")
    np.testing.assert_array_equal(
        part.get_result().abundance("O").std.data.squeeze(), expected.std.data[place]
    )
    part.multifit()
    onsets = {edge.name: edge.onset_energy.value for edge in m.edges}
    options = {"onsets": onsets, "fine_structure_step": m["O_K"].fine_structure_step}
    alone = hb.quantify(part.signal, low_loss=part.low_loss, **options)
    np.testing.assert_allclose(maps(part.get_result()), maps(alone), rtol=1e-6)


def test_isig_keeps_the_curves_and_can_be_fitted_again():
    m = fitted()
    part = m.isig[400.0:700.0]
    np.testing.assert_allclose(part.as_signal().data, m.as_signal().isig[400.0:700.0].data, 1e-9)
    m.set_signal_range(400.0, 699.5)
    m.multifit()
    part.multifit()
    expected = m.get_result().ratio("Ti", "O")
    found = part.get_result().ratio("Ti", "O").value.data
    assert np.max(np.abs(found - expected.value.data) / expected.std.data) < 0.1


@pytest.mark.expects("thickness_varies")
@pytest.mark.parametrize(("suffix", "lazy"), [("hspy", False), ("hspy", True), ("zspy", False)])
@pytest.mark.parametrize("low_loss", ["per pixel", "one", "none"])
def test_store_save_load_restore(tmp_path, monkeypatch, suffix, lazy, low_loss):
    core, low = titanate(low_loss=low_loss)
    stray = hs.signals.Signal1D(np.hanning(350), axes=[core.axes_manager[-1].get_axis_dictionary()])
    m = core.create_model(
        low_loss=low, references=[stray], dark_offset=True, energy_range=(390, 720)
    )
    m["O_K"].fine_structure_width, m["O_K"].sum_rule = 75, False
    m.multifit()
    m.store("bethe")
    core.save(tmp_path / f"core.{suffix}")

    monkeypatch.setattr("cloudpickle.loads", None)
    monkeypatch.setattr("hyperspy_bethe._hyperspy.edge.shell_curves", None)
    restored = hs.load(tmp_path / f"core.{suffix}", lazy=lazy).models.restore("bethe")
    assert isinstance(restored, hb.BetheModel)
    np.testing.assert_allclose(restored.as_signal().data, m.as_signal().data, rtol=1e-9)
    np.testing.assert_array_equal(restored.red_chisq.data, m.red_chisq.data)
    np.testing.assert_array_equal(maps(restored.get_result()), maps(m.get_result()))
    assert restored.get_result().settings["edges"] == m.get_result().settings["edges"]
    restored.multifit()
    np.testing.assert_allclose(maps(restored.get_result()), maps(m.get_result()), rtol=1e-7)


def test_a_lazy_model_is_stored_without_coefficients(tmp_path):
    eager = fitted()
    lazy = lazy_copy(eager)
    lazy.multifit()
    lazy.save(tmp_path / "core.hspy", "lazy")
    restored = hs.load(tmp_path / "core.hspy").models.restore("lazy")
    np.testing.assert_allclose(restored.as_signal().data, eager.as_signal().data, rtol=1e-7)


def test_a_newer_stored_model_is_refused():
    m = fitted(())
    stored = m.as_dictionary()
    stored["_bethe"] = stored["_bethe"].replace('"format": 3', '"format": 4')
    with pytest.raises(ValueError, match="format 4"):
        m.signal.create_model(dictionary=stored)
