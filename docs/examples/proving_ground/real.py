"""Every real spectrum of known or likely formula that has edges of two elements.

The choice rests on the files' descriptions and on the raw spectra, never on a fit. Axes are left as
recorded. Except for the round robin, `formula_error` is a model's judgement. Left out are:

- `field/NMC`: the formula fixes only the sum of three metals over oxygen, and that only if the
  cathode is pristine.
- `field/FeCrO` and `other/CuZn_EELS_mapping_tutorial`: the composition varies and is not stated.
- `field/FeOx_cubes`: each cube is FeO and Fe3O4 in unknown shares.
- `other/Mn_oxide`: nothing says which oxide it is, and they span Mn/O from 1/2 to 1.
- The interfaces of the LSMO line scan and of the titanate map, and the map's manganite layer, which
  is a few pixels thick and holds titanium too.
- `eelsdb/DspecInywnN.msa`, BN with both edges: its background has been removed.
- The rest of `eelsdb`, `standards` and `measured`, the cerium references and `field/Si_L_map`: low
  losses, or edges of one element of the compound. B4C, AlN, Al2O3 and LSMO have each edge in a
  separate recording, at an unknown exposure.
- `field/velox.emd`, `other/EELS_SI.dm4` and `other/test-EELS_spectrum.dm3`: test files of readers.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from specimen import Specimen, optics
from spectra import load

#: For spectra that come without conditions: typical of a dedicated STEM.
ASSUMED = optics(100, 30, 35)


def real_specimens(folder: Path) -> list[Specimen]:
    """One specimen for each independent ratio of each spectrum."""
    return [*_round_robin(folder), *_films(folder), *_field(folder)]


def _ratios(
    name: str,
    core_loss: Any,
    elements: str,
    ratios: dict[str, tuple[float, float]],
    source: str,
    remark: str = "",
    **options: Any,
) -> Iterator[Specimen]:
    """`ratios` holds the true value and its relative error, under a name such as "Ti/O"."""
    faults = {"low loss": "given" if "low_loss" in options else "none"}
    if remark:
        faults["remark"] = remark
    for pair, (true, error) in ratios.items():
        numerator, denominator = pair.split("/")
        yield Specimen(
            name=name,
            core_loss=core_loss,
            elements=tuple(elements.split()),
            options=options,
            numerator=numerator,
            denominator=denominator,
            true_ratio=true,
            faults=faults,
            formula_error=error,
            source=source,
        )


def _round_robin(folder: Path) -> Iterator[Specimen]:
    for name, pair, true in [("BN", "B/N", 1), ("TiO2", "Ti/O", 1 / 2), ("SrTiO3", "Ti/O", 1 / 3)]:
        yield from _ratios(
            f"{name}, round robin",
            load(folder / "round_robin" / name / "core_loss.dm3"),
            pair.replace("/", " "),
            {pair: (true, 0.01)},
            "Formula and conditions from J. Verbeeck and G. Bertoni.",
            "stray light",
            low_loss=load(folder / "round_robin" / name / "low_loss.msa"),
            **optics(300, 0.2, 4.12),
        )
    yield from _ratios(
        "BN, EELS Data Base",
        load(folder / "eelsdb/DspecnOA4UQ.msa"),
        "B N",
        {"B/N": (1, 0.01)},
        "Formula from the title. The conditions are assumed to be those of the round robin, and "
        "the low loss to belong to it: all are G. Bertoni's, with the same dispersion.",
        "conditions assumed",
        low_loss=load(folder / "eelsdb/DspecEIn4Xv.msa"),
        **optics(300, 0.2, 4.12),
    )


def _films(folder: Path) -> Iterator[Specimen]:
    scan = load(folder / "other/LSMO_STO_linescan.hspy")
    low_loss = load(folder / "other/LSMO_STO_linescan_low_loss.hspy")
    yield from _ratios(
        "SrTiO3, line scan",
        scan.inav[:2],
        "Ti O",
        {"Ti/O": (1 / 3, 0.03)},
        "Formula from the eXSpy demos, conditions from the file.",
        low_loss=low_loss.inav[:2],
        **optics(200, 27.1, 33.1),
    )
    yield from _ratios(
        "LSMO, line scan",
        scan.inav[5:],
        "Mn La O",
        {"Mn/O": (1 / 3, 0.03), "La/O": (0.7 / 3, 0.1)},
        "(La,Sr)MnO3 from the eXSpy demos; the usual 30 % of Sr is assumed. Conditions from the "
        "file.",
        "ends 75 eV past La M",
        low_loss=low_loss.inav[5:],
        **optics(200, 27.1, 33.1),
    )
    yield from _ratios(
        "Titanate map",
        load(folder / "other/titanate_map.dm3").inav[:, :14],
        "Ti O",
        {"Ti/O": (1 / 3, 0.05)},
        "Model-labelled as SrTiO3: the rows that show Ti and O alone, beside a layer with La and "
        "Mn. Conditions from the file.",
        "noisy",
        **optics(200, 30, 33),
    )
    yield from _ratios(
        "Perovskite",
        load(folder / "field/perovskite_direct_detector.csv"),
        "Ti O Mn La",
        {"La/Mn": (0.7, 0.3)},
        "Model-labelled as a titanate with some La0.7Sr0.3MnO3, in unknown shares, so that only "
        "La/Mn can be stated. Conditions assumed.",
        "holds its own low loss; axis 3 % long; conditions assumed",
        **ASSUMED,
    )


def _field(folder: Path) -> Iterator[Specimen]:
    field = folder / "field"
    yield from _ratios(
        "SiOx",
        load(field / "SiOx.dm4"),
        "Si O",
        {"Si/O": (1 / 2, 0.1)},
        "Model-labelled as SiO2. Conditions from the file.",
        "axis 1 % long",
        low_loss=load(field / "SiOx_low_loss.dm4"),
        **optics(300, 17, 38),
    )
    yield from _ratios(
        "TiNiSn",
        load(field / "TiNiSn.dm3"),
        "Ti Ni Sn",
        {"Ti/Ni": (1, 0.1), "Sn/Ni": (1, 0.1)},
        "Model-labelled as the half-Heusler alloy. Conditions from the file.",
        "Sn M just after Ti L",
        low_loss=load(field / "TiNiSn_low_loss.dm3"),
        **optics(200, 29, 36),
    )
    yield from _ratios(
        "La2NiO4",
        load(field / "La2NiO4.msa"),
        "La Ni O",
        {"La/O": (2 / 4, 0.05), "Ni/O": (1 / 4, 0.05)},
        "Formula and beam energy from the EELS Data Base; the angles are uncertain.",
        "Ni L3 under La M4",
        **optics(200, 16, 34),
    )
    yield from _ratios(
        "Ta2O5",
        load(field / "Ta2O5.msa"),
        "Ta O",
        {"Ta/O": (2 / 5, 0.05)},
        "Formula and conditions from the EELS Data Base.",
        "O K barely visible",
        **optics(200, 18.3, 36.8),
    )
    yield from _ratios(
        "Cr2O3",
        load(field / "Cr2O3.msa"),
        "Cr O",
        {"Cr/O": (2 / 3, 0.03)},
        "Formula and conditions from the EELS Data Base.",
        "102 eV long",
        **optics(197, 0.1, 5.9),
    )
    for thickness in ("thin", "thick"):
        yield from _ratios(
            f"BN, {thickness}",
            load(field / f"BN_{thickness}.csv"),
            "B N",
            {"B/N": (1, 0.02)},
            "Formula from the file's name. Conditions assumed.",
            "perhaps some carbon; conditions assumed",
            **ASSUMED,
        )
