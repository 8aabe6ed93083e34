"""Two-column text and EMSA files are read exactly, or refused."""

import numpy as np
import pytest
from inputs.three_routes import plain

import hyperspy_bethe as hb
from hyperspy_bethe._io.axes import ascending, energy_grid

ENERGY = 995 + 0.5 * np.arange(20)
COUNTS = np.round(np.random.default_rng(0).uniform(-2000, 25000, 20), 2)
SWAPPED = str.maketrans(",.", ".,")


def rows(form="{},{}", energy=ENERGY, counts=COUNTS):
    return "".join(form.format(*row) + "\n" for row in zip(energy, counts, strict=True))


def msa(data=None, **changes):
    header = {"FORMAT": "EMSA/MAS Spectral Data File", "TITLE": "Oxide", "NPOINTS": 20}
    header |= {"XUNITS": "eV", "DATATYPE": "Y", "XPERCHAN": 0.5, "OFFSET": 995.0} | changes
    lines = "".join(f"#{key:<12}: {value}\n" for key, value in header.items() if value is not None)
    return f"{lines}#SPECTRUM    : \n{data or rows('{1},')}#ENDOFDATA   : \n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="spectrum.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return hb.read(tmp_path / name).core_loss

    return read


def assert_spectrum(signal, counts=COUNTS):
    grid, descending = energy_grid(signal, "the signal")
    np.testing.assert_allclose(grid.energy, ENERGY, rtol=1e-12)
    np.testing.assert_array_equal(ascending(signal.data, descending), counts)


@pytest.mark.expects("energy_unit_assumed")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"], ids=repr)
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_and_line_ends(read, encoding, end):
    assert_spectrum(
        read(("Énergie (eV),Intensité\n" + rows()).replace("\n", end), "a.csv", encoding)
    )
    assert_spectrum(read(rows().replace("\n", end), "a.txt", encoding))
    assert_spectrum(read(msa(TITLE="Öl").replace("\n", end), "a.msa", encoding))


COLUMNS = {
    "tabs": rows("{}\t{}"),
    "aligned": rows("{:10.2f}   {:12.2f} "),
    "exponents": rows("{:.18e} {:.18e}"),
    "decimal commas": "sep=;\nEnergie;Zählrate\n" + rows("{};{}").translate(SWAPPED),
    "decimal commas and spaces": rows("{} {}").translate(SWAPPED),
    "quoted decimal commas": rows('"{}"."{}"').translate(SWAPPED),
    "thousands": rows('"{:,}","{:,}"'),
    "German thousands": rows("{:,};{:,}").translate(SWAPPED),
    "French thousands": rows("{:_};{:_}").translate(SWAPPED).replace("_", "\u202f"),
    "three decimals": rows("{:.3f}\t{:.3f}"),
    "typeset minus": rows().replace("-", "\u2212"),
    "title and empty rows": "TiO2 at 200 keV,\n\nEnergy,Counts\n" + rows("{},{}\n,\n"),
    "title with spaces": "TiO2 at 200 keV\n" + rows("{} {}"),
    "comments": "# made today\n" + rows() + "# end\n\x1a",
    "empty columns": rows(",{},{},,"),
    "keV": "Energy (keV);Counts\n" + rows("{:.4f};{}", ENERGY / 1e3),
    "meV": "# energy_meV counts\n" + rows("{:.0f} {}", ENERGY * 1e3),
    "descending": rows(energy=ENERGY[::-1], counts=COUNTS[::-1]),
    "counts first": "Counts,Energy [keV]\n" + rows("{1},{0:.4f}", ENERGY / 1e3),
}


@pytest.mark.expects("energy_unit_assumed")
@pytest.mark.parametrize("form", COLUMNS)
def test_columns(read, form):
    assert_spectrum(read(COLUMNS[form]))


@pytest.mark.expects("energy_unit_assumed")
def test_rounded_energies_are_evened_but_hide_no_lost_row(read):
    energy = 400 + 0.25 * np.arange(200)
    found = energy_grid(read(rows("{:.1f},{}", energy, np.ones(200))), "the signal")[0].energy
    np.testing.assert_allclose(found, energy, atol=0.005, rtol=0)
    for lost in (1, 100, 198):
        with pytest.raises(ValueError, match="not uniform"):
            energy_grid(read(rows("{:.1f},{}", np.delete(energy, lost), np.ones(199))), "it")


def test_what_is_assumed_is_said(read):
    with pytest.warns(UserWarning, match="eV is assumed"):
        read(rows())
    with pytest.warns(UserWarning, match="Line 2 .* taken as a heading"):
        read("eV,counts\n#REF!,12\n" + rows())


@pytest.mark.expects("energy_unit_assumed")
@pytest.mark.parametrize("missing", ["", "NaN", "#N/A"])
def test_a_missing_count_keeps_its_channel(read, missing):
    signal = read(rows().replace(str(COUNTS[5]), missing))
    assert_spectrum(signal, np.where(np.arange(20) == 5, np.nan, COUNTS))


BAD_COLUMNS = {
    "not uniform: in line 6 .* 997 to 998": rows().replace(f"997.5,{COUNTS[5]}\n", ""),
    "not uniform: in line 21": rows() + rows(),
    "Line 6 .*'about 7'": rows().replace(str(COUNTS[5]), "about 7"),
    "Line 21 .*'Total'": rows() + "Total,12\n",
    "Line 6 .*'1,5'": rows("{};{}").replace(str(COUNTS[5]), "1,5"),
    "more than two columns in line 1": rows("{0},{1},{1}"),
    "decimal commas put a semicolon": rows("{}.{}").translate(SWAPPED),
    "does not hold two columns": rows("{1}"),
    "decimal mark or a thousands": rows("{};{:.3f}", range(20), np.linspace(1, 30, 20)),
    "headed 'Channel'": "Channel,Counts\n" + rows(),
    r"headed 'Wavelength \(nm\)'": "Wavelength (nm),Counts\n" + rows(),
    "not a text file": "PK\x03\x04\0\0" + rows(),
}


@pytest.mark.parametrize("message", BAD_COLUMNS)
def test_columns_that_are_refused(read, message):
    with pytest.raises(ValueError, match=message):
        read(BAD_COLUMNS[message])


MSA = {
    "pairs": msa(rows("{}, {}"), DATATYPE="XY"),
    "pairs on one line": msa(rows("{}, {},").replace("\n", " ") + "\n", DATATYPE="XY"),
    "one line": msa(rows("{1},").replace("\n", "") + "\n"),
    "decimal commas": msa(rows("{1}.").translate(SWAPPED), XPERCHAN="0,5", OFFSET="995,0"),
    "pairs with decimal commas": msa(rows("{}. {}").translate(SWAPPED), DATATYPE="XY"),
    "no space after colons": msa().replace(": ", ":"),
    "lower case": msa().lower(),
    "indented, with empty rows": msa().replace("\n", "\n\n  "),
    "units in keywords": msa(XUNITS=None).replace("XPERCHAN    ", "XPERCHAN -eV"),
    "a space in an exponent": msa(XPERCHAN="5.0 E-01"),
    "a title with colons": msa(TITLE="Sample: A: 3"),
    "numbers after the end": msa() + "#CHECKSUM: 1\n12345\n",
    "keV": msa(XUNITS="keV", XPERCHAN=0.0005, OFFSET=0.995),
}


@pytest.mark.parametrize("form", MSA)
def test_msa(read, form):
    assert_spectrum(read(MSA[form], "a.msa"))


@pytest.mark.expects("energy_unit_assumed")
@pytest.mark.parametrize("name", ["a.msa", "a.spectrum", "a", "a.300kV", "a.dm3", "a.log"])
def test_columns_under_any_name(read, name):
    assert_spectrum(read(rows(), name))
    assert_spectrum(read("# Spectrum: TiO2\n# Energy (eV) Counts\n" + rows("{} {}"), name))
    assert_spectrum(read(rows("{};{}").translate(SWAPPED), name, "utf-16"))
    with pytest.raises(ValueError, match="not uniform: in line 21"):
        read(rows() + rows(), name)


@pytest.mark.parametrize("name", ["A.MSA", "a.emsa", "a.txt", "a.eels", "a"])
def test_msa_under_other_names(read, name):
    assert_spectrum(read(msa(), name))


@pytest.mark.parametrize("form", ["Y", "XY"])
def test_msa_as_hyperspy_writes_it(tmp_path, form):
    # It writes pairs with six digits, which hold whole counts but not these energies.
    plain(np.arange(400.0), 995, 0.025).save(tmp_path / "a.msa", format=form)
    signal = hb.read(tmp_path / "a.msa").core_loss
    np.testing.assert_array_equal(signal.data, np.arange(400))
    energy = energy_grid(signal, "the signal")[0].energy
    np.testing.assert_allclose(energy, 995 + 0.025 * np.arange(400), atol=0.001, rtol=0)


@pytest.mark.parametrize(
    ("form", "step", "written", "within"),
    [
        ("{:.0f}", 0.25, 0.25, 1e-9),
        ("{:.4g}", 0.02, "2.0E-02", 1e-9),
        ("{:.1f}", 1 / 30, 0.033, 2e-3),
    ],
)
def test_msa_with_rounded_energies_uses_its_header(read, form, step, written, within):
    energy, header = 995 + step * np.arange(600), {"NPOINTS": 600, "DATATYPE": "XY"}
    text = msa(rows(form + ", {}", energy, range(600)), XPERCHAN=written, **header)
    found = energy_grid(read(text, "a.msa"), "the signal")[0].energy
    np.testing.assert_allclose(found, energy, atol=within, rtol=0)
    with pytest.raises(ValueError, match="not uniform"):
        read(msa(rows(form + ", {}", energy, range(600)), XPERCHAN=2 * step, **header), "a.msa")


def test_msa_whose_header_contradicts_exact_energies(read):
    assert_spectrum(read(msa(rows("{:.2f}, {}"), DATATYPE="XY", OFFSET=995.2), "a.msa"))


def test_msa_microscope_and_exposure(read):
    keywords = {"BEAMKV   -kV": "300", "COLLANGLE-mR": "4,12", "DWELLTIME-ms": 50, "INTEGTIME": 2}
    microscope = read(msa(**keywords), "a.msa").metadata.Acquisition_instrument.TEM
    assert microscope.beam_energy == 300
    assert microscope.Detector.EELS.as_dictionary() == {
        "collection_angle": 4.12,
        "dwell_time": 0.05,
    }


BAD_MSA = {
    "declares 21 channels but holds 20": msa(NPOINTS=21),
    "declares 20 channels but holds 40": msa(rows("{}, {}")),
    "no #XPERCHAN": msa(XPERCHAN=None),
    "no #OFFSET": msa(OFFSET=None),
    "#OFFSET in line 7": msa(OFFSET="unknown"),
    "DATATYPE of Y or XY": msa(DATATYPE=None),
    "Line 14 .* holds '#?x'": msa().replace(str(COUNTS[5]), "x"),
    "not uniform: in line 14": msa(rows("{}, {}").replace("997.5", "99.5"), DATATYPE="XY"),
    "several spectra": msa() + msa(),
    "neither an EMSA/MAS file nor two columns": rows("{1}"),
}


@pytest.mark.parametrize("message", BAD_MSA)
def test_msa_that_is_refused(read, message):
    with pytest.raises(ValueError, match=message):
        read(BAD_MSA[message], "a.msa")


def test_msa_truncated_anywhere(read):
    whole = msa()
    for length in range(2, whole.index("#ENDOFDATA") + 1):
        with pytest.raises(ValueError, match="truncated"):
            read(whole[:length], "a.msa")
