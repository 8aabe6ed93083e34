"""Other people's files, read as they are."""

import h5py
import hyperspy.api as hs
import numpy as np
import pytest
from inputs.three_routes import ROUTES, assert_same, command, fit, numbers, plain, refusal

import hyperspy_bethe as hb

ROUND_ROBIN = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
MN_OXIDE = {"beam_energy": 300, "convergence_angle": 24.6, "collection_angle": 13.6}


def every_route(folder, tmp_path, core, files, **options):
    """The command reads the files themselves. All three results must agree."""
    signals = {name: hs.load(folder / file) for name, file in files.items()}
    results = [fit(r, hs.load(folder / core), **signals, **options).result for r in ROUTES[:2]]
    given = options | {name: folder / file for name, file in files.items()}
    flags = [word for name, v in given.items() for word in ("--" + name.replace("_", "-"), v)]
    ran = command("quantify", folder / core, *flags, "-o", tmp_path / "result.hspy")
    assert ran.status == 0, ran.err
    result = hb.load(tmp_path / "result.hspy")
    assert not result.status.data.any()
    assert np.isfinite(numbers(result)).all()
    for other in results:
        assert_same(other, result)
    return result


@pytest.mark.expects("misfit")
def test_boron_nitride(data_folder, tmp_path):
    folder, files = data_folder / "round_robin/BN", {"low_loss": "low_loss.msa"}
    result = every_route(folder, tmp_path, "core_loss.dm3", files, elements="BN", **ROUND_ROBIN)
    ratios = result.ratio("B", "N").value.data
    assert ratios.shape == (100,)
    assert np.all(np.abs(ratios - 1) < 0.15)


@pytest.mark.expects("misfit", "no_edge_in_range")
@pytest.mark.parametrize(
    ("compound", "low_loss"),
    [
        ("BN", "low_loss_series.dm3"),
        ("TiO2", "low_loss.msa"),
        ("TiO2", "low_loss_series.dm3"),
        ("SrTiO3", "low_loss.msa"),
    ],
)
def test_round_robin_with_stray_light(data_folder, tmp_path, compound, low_loss):
    folder = data_folder / "round_robin" / compound
    files = {"low_loss": low_loss, "references": "stray.msa"}
    result = every_route(folder, tmp_path, "core_loss.dm3", files, elements=compound, **ROUND_ROBIN)
    ratios = result.ratio(*result.elements).value.data
    # The 100 spectra are of one region.
    assert 0 < ratios.std() < 0.1 * ratios.mean()


@pytest.mark.expects("large_model_error", "misfit", "short_tail")
@pytest.mark.parametrize(
    ("core", "low_loss", "options"),
    [
        ("LSMO_STO_linescan.hspy", "LSMO_STO_linescan_low_loss.hspy", {"elements": "Ti O Mn La"}),
        ("CuZn_EELS_mapping_tutorial.hspy", None, {"elements": "Cu Zn"}),
        ("Mn_oxide_core_loss.msa", "Mn_oxide_low_loss.msa", {"elements": "Mn O", **MN_OXIDE}),
        ("titanate_map.dm3", None, {"elements": "Ti O"}),
    ],
    ids=["LSMO", "CuZn", "Mn oxide", "titanate"],
)
def test_every_element_is_detected(data_folder, tmp_path, core, low_loss, options):
    files = {"low_loss": low_loss} if low_loss else {}
    mean = every_route(data_folder / "other", tmp_path, core, files, **options).average()
    assert mean.elements == options["elements"].split()
    for value, error in map(mean.abundance, mean.elements):
        assert value.data > 5 * error.data


@pytest.mark.expects("element_unnamed")
def test_reader_test_files(data_folder, tmp_path):
    folder = data_folder / "other"
    every_route(folder, tmp_path, "EELS_SI.dm4", {}, elements="O")
    ran = command("quantify", folder / "test-EELS_spectrum.dm3", "--elements", "C")
    assert "collects nothing" in refusal(ran)
    (tmp_path / "result.hspy").unlink()
    every_route(folder, tmp_path, "test-EELS_spectrum.dm3", {}, elements="C", collection_angle=20)


@pytest.mark.parametrize("route", ROUTES)
def test_cerium_standards_as_references(data_folder, route):
    with h5py.File(data_folder / "other/ce3_edge.hdf5") as file:
        standard = plain(file["Data"][()], 860, 0.05)
    counts = 1e4 * standard.data / standard.data.max()
    expected = counts + 1e4 * (standard.axes_manager[-1].axis / 860) ** -3
    spectrum = plain(np.random.default_rng(0).poisson(expected), 860, 0.05)
    result = fit(route, spectrum, references=standard).result
    found = result.abundance(*result.settings["references"]).value.data
    np.testing.assert_allclose(found, 1e4 / standard.data.max(), rtol=0.01)


@pytest.mark.parametrize("name", ["titanate_map.dm3", "EELS_SI.dm4"])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.99])
def test_truncated_digital_micrograph_files(data_folder, tmp_path, name, share):
    whole = (data_folder / "other" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    assert "truncated" in refusal(command("quantify", tmp_path / name, "--elements", "O"))
