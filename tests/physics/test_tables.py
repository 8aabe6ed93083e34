"""eXSpy's sources, with small tables written here. Nothing is downloaded."""

from unittest.mock import Mock

import exspy
import h5py
import numpy as np
import pooch
import pytest
from exspy.components import EELSCLEdge
from exspy.utils.eels import effective_angle

from hyperspy_bethe._physics import tables
from hyperspy_bethe._physics.cross_section import cross_section, shell_curves
from hyperspy_bethe._physics.kinematics import Microscope

SETTINGS = {"beam_energy": 200, "collection_angle": 20}
MICROSCOPE = Microscope(200, 0, 20)
ABOVE = np.array([-1, 0.5, 7, 30, 110, 300, 700])


@pytest.fixture(autouse=True)
def retrieve(monkeypatch):
    mock = Mock(side_effect=ConnectionError("no network"))
    monkeypatch.setattr(pooch, "retrieve", mock)
    tables.downloaded.cache_clear()
    yield mock
    tables.downloaded.cache_clear()


def invented_gos(energy, q):
    return 0.02 / (1 + energy / 300) ** 3 / (1 + (q[:, None] / 8e10) ** 2) ** 2


def write_gosh(path):
    """A file with the L2,3 tables of Ti and Al, and no L1."""
    q, energy = np.geomspace(1e8, 1e12, 200), np.geomspace(1, 1500, 60)
    with h5py.File(path, "w") as file:
        file.create_group("metadata/data_ref").attrs["data_doi"] = "none"
        for name, ratio in {"L2": 1 / 3, "L3": 2 / 3, "L2,3": 1}.items():
            group = file.create_group(f"metadata/edges_info/{name}")
            group.attrs.update(table="L23", occupancy_ratio=ratio)
        for element in ("Ti", "Al"):
            file[f"{element}/L23/data"] = invented_gos(energy, q)[..., None].astype("f4")
            file[f"{element}/L23/q"] = q
            file[f"{element}/L23/free_energies"] = energy
    return path


@pytest.fixture
def gosh(tmp_path):
    return write_gosh(tmp_path / "small.gosh")


@pytest.fixture
def gatan(tmp_path, monkeypatch):
    q, energy = 0.2 * np.expm1(0.03 * np.arange(200)), 50 * np.expm1(0.06 * np.arange(50))
    values = " ".join(map(str, 13.6 * invented_gos(energy, 1e10 * q).T.ravel()))
    (tmp_path / "Ti.L3").write_text(f"Ti L3 0.2 0.03 0 200 50 3 50 {values}")
    monkeypatch.setattr(exspy.preferences.EELS, "eels_gos_files_path", str(tmp_path))
    return tmp_path


def assert_agrees_with_exspy(edge, alpha=0, rtol=2e-3, above=ABOVE, **source):
    """eXSpy rounds its constants and expands the least q in the loss, which costs 0.1 %."""
    theirs = EELSCLEdge(edge, **source)
    theirs.set_microscope_parameters(200, alpha, 20, 1.0)
    # eXSpy 0.4's effective angle takes theta_E as E / (gamma T), which is twice too large.
    theirs.effective_angle.value = effective_angle(200, theirs.onset_energy.value / 2, alpha, 20)
    energy = theirs.onset_energy.value + above
    options = SETTINGS | source | {"convergence_angle": alpha, "bound_states": False}
    ours = cross_section(edge, energy, **options)
    np.testing.assert_allclose(ours, theirs.function(energy), rtol=rtol)


@pytest.mark.parametrize("edge", ["C_K", "Ti_L3"])
def test_hydrogenic(edge):
    assert_agrees_with_exspy(edge, GOS="hydrogenic")


@pytest.mark.parametrize("alpha", [10, 30])
def test_convergent_probe(alpha):
    # eXSpy's one effective angle is exact only at the onset, and for a GOS that is flat in q,
    # as that of a deep edge is.
    assert_agrees_with_exspy("Fe_K", alpha, rtol=0.01, above=ABOVE[:5], GOS="hydrogenic")


@pytest.mark.parametrize("element", ["Ti", "Al"])
def test_hydrogenic_l_shell_is_one_curve_whatever_bound_states_says(element):
    with_lines, without = (
        shell_curves(element, "L", MICROSCOPE, "hydrogenic", None, flag) for flag in (True, False)
    )
    assert list(with_lines) == ["L3"]
    np.testing.assert_array_equal(with_lines["L3"].sigma, without["L3"].sigma)


@pytest.mark.parametrize("edge", ["Ti_L3", "Ti_L2", "Al_L2,3"])
def test_gosh_file(gosh, edge, retrieve):
    assert_agrees_with_exspy(edge, GOS="dft", gos_file_path=gosh)
    retrieve.assert_not_called()


@pytest.mark.parametrize("edge", ["Ti_L3", "Ti_L2"])
def test_hartree_slater(gatan, edge):
    assert_agrees_with_exspy(edge, GOS="Hartree-Slater")


def test_bound_states_complete_a_table(gosh):
    completed, plain = (
        shell_curves("Ti", "L", MICROSCOPE, "dirac", gosh, flag)["L3"] for flag in (True, False)
    )
    assert completed.onset == plain.onset == 456
    # Ti's white lines hold about half an electron's strength, and this table 0.013 per eV.
    assert 20 < (completed.integral(476) - plain.integral(476)) / plain(456) < 50
    assert completed(700) == pytest.approx(plain(700), rel=0.05)


def rewrite(path, change):
    with h5py.File(path, "r+") as file:
        group = file["Ti/L23"]
        changed = change(group["data"][()], group["free_energies"][()])
        for name, values in zip(("data", "free_energies"), changed, strict=True):
            del group[name]
            group[name] = values


def test_the_first_of_several_variants_is_read(gosh, tmp_path):
    several = write_gosh(tmp_path / "several.gosh")
    rewrite(several, lambda data, energy: (data * [1, 2, 5], energy))
    one, first = (shell_curves("Ti", "L", MICROSCOPE, "dirac", p)["L3"] for p in (gosh, several))
    np.testing.assert_allclose(first.sigma, one.sigma, rtol=1e-6)


def test_rows_below_threshold_are_lines_and_count_once(gosh, tmp_path):
    def with_a_line(name, share):
        """A line that is as strong as `share` eV of the continuum's start."""
        path = write_gosh(tmp_path / name)
        rewrite(path, lambda data, e: (np.hstack([share * data[:, :1], data]), np.r_[-4.0, e]))
        return path

    def curve(path, bound_states):
        return shell_curves("Ti", "L", MICROSCOPE, "dirac", path, bound_states)["L3"]

    plain = curve(gosh, False)
    for share in (0, 30):
        path = with_a_line(f"{share}.gosh", share)
        np.testing.assert_array_equal(curve(path, False).sigma, plain.sigma)
        assert curve(path, True).integral(460) / plain(456) == pytest.approx(
            share, rel=0.02, abs=0.01
        )


def test_missing_subshell_is_left_out_only_if_minor(gosh):
    assert list(shell_curves("Ti", "L", MICROSCOPE, "dft", gosh, False)) == ["L3", "L2"]
    for edge in ("Fe_L", "Ti_L1"):
        with pytest.raises(ValueError, match=f"no table for {edge}.*GOS='atomic'"):
            cross_section(edge, [800], GOS="dft", gos_file_path=gosh, **SETTINGS)


def spoil_table(path):
    with h5py.File(path, "r+") as file:
        file["Ti/L23/data"][3, 3] = np.nan


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no file"),
        (lambda path: path.write_text("text"), "not a GOSH file"),
        (lambda path: h5py.File(path, "w").close(), "not a GOSH file"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (spoil_table, "Ti_L3.*damaged"),
    ],
    ids=["missing", "text", "other HDF5", "truncated", "not finite"],
)
def test_bad_gosh_file(gosh, damage, message):
    damage(gosh)
    with pytest.raises(ValueError, match=f"{message}.*gos_file_path"):
        shell_curves("Ti", "L", MICROSCOPE, "dft", gosh, False)


@pytest.mark.parametrize("source", ["dft", "dirac"])
def test_failed_download_names_the_offline_choices(source):
    with pytest.raises(ValueError, match=r"no network.*'atomic'.*'hydrogenic'.*gos_file_path"):
        shell_curves("Ti", "L", MICROSCOPE, source)


def test_download_is_asked_for_once(gosh, retrieve):
    retrieve.side_effect = [str(gosh)]
    assert list(shell_curves("Ti", "L", MICROSCOPE, "dirac", None, False)) == ["L3", "L2"]
    assert "Dirac" in retrieve.call_args.kwargs["url"]


def test_bad_hartree_slater_folder(gatan, monkeypatch):
    (gatan / "O.K1").write_text("O K1 0.2")
    for edge, message in {"O_K": "damaged", "C_K": "no Hartree-Slater table for C_K"}.items():
        with pytest.raises(ValueError, match=message):
            cross_section(edge, [600], GOS="Hartree-Slater", **SETTINGS)
    monkeypatch.setattr(exspy.preferences.EELS, "eels_gos_files_path", str(gatan / "absent"))
    with pytest.raises(ValueError, match=r"no folder.*eels_gos_files_path"):
        cross_section("Ti_L3", [600], GOS="Hartree-Slater", **SETTINGS)
