"""The GOS from eXSpy's sources: formulae, GOSH files and DigitalMicrograph's tables."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._arrays import Floats
from .constants import BOHR
from .edges import Subshell, atomic_number, subshells
from .gos import Gos
from .kinematics import Microscope, momentum_quadrature

_OFFLINE = "GOS='atomic' or GOS='hydrogenic', which need no file"


class Table(NamedTuple):
    """`lines` are the rows below threshold, if the table has any."""

    continuum: Gos
    lines: Gos | None


class MissingSubshell(ValueError):
    """The source is sound, but lacks this subshell."""


def _open(reader_name: str, subshell: Subshell) -> Any:
    """One of eXSpy's readers, told of our subshells: its own table has Al L2,3 but no Al L3."""
    from exspy._misc import eels
    from exspy._misc.eels.base_gos import BaseGOS

    class OurSubshells(BaseGOS):
        def read_elements(self) -> None:
            onsets = {s.name: {"onset_energy (eV)": s.onset} for s in subshells(subshell.element)}
            self.element_dict = {"Atomic_properties": {"Binding_energies": onsets}}
            self.onset_energy = subshell.onset
            self.Z = atomic_number(subshell.element)

    reader = type(reader_name, (getattr(eels, reader_name), OurSubshells), {})
    return reader(subshell.label)


def hydrogenic_gos(subshell: Subshell, microscope: Microscope) -> Gos:
    """Egerton's formulae for K, or for the whole L shell under L3, over the q that is collected."""
    if subshell.shell not in "KL":
        raise ValueError(
            f"GOS='hydrogenic' has only K and L edges, so no {subshell.label}. Use GOS='atomic'."
        )
    if subshell.name in ("L1", "L2"):
        raise MissingSubshell(
            f"GOS='hydrogenic' has one curve for the whole L shell, so no {subshell.label}. "
            f"Ask for {subshell.element}_L, or use GOS='atomic'."
        )
    reader = _open("HydrogenicGOS", subshell)
    extremes = np.minimum(reader.energy_axis[[0, -1]], microscope.highest_loss)
    reached, _ = momentum_quadrature(extremes, microscope)
    q = np.geomspace(0.99 * reached.min(), 1.01 * reached.max(), 128)
    strength = [[reader.gosfunc(loss, x) for x in (q**2).tolist()] for loss in reader.energy_axis]
    return Gos(reader.rel_energy_axis, q, np.array(strength))


def gosh_gos(subshell: Subshell, path: Path) -> Table:
    """The subshell's table in a GOSH file, and of several variants the first.

    eXSpy's reader takes one variant alone, and mistakes rows below threshold for the continuum.
    """
    cure = f"Give a complete GOSH file as gos_file_path, or use {_OFFLINE}."
    if not path.is_file():
        raise ValueError(f"There is no file {path}. {cure}")
    try:
        with h5py.File(path, "r") as file:
            info = file["metadata/edges_info"].get(subshell.name)
            group = None if info is None else file.get(f"{subshell.element}/{info.attrs['table']}")
            if group is None:
                raise MissingSubshell(
                    f"{path} has no table for {subshell.label}. Use GOS='atomic', or another file."
                )
            data, q, energy = (group[name][()] for name in ("data", "q", "free_energies"))
            share = float(info.attrs["occupancy_ratio"])
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is damaged or is not a GOSH file ({error}). {cure}") from error
    return _checked(
        _first_variant(energy, 1),
        _first_variant(q, 1),
        share * _first_variant(data, 2).T,
        f"The table of {subshell.label} in {path} is damaged. {cure}",
    )


def _first_variant(values: Floats, dimensions: int) -> Floats:
    return values[..., 0] if np.ndim(values) > dimensions and np.size(values) else values


@cache
def downloaded(source: str) -> Path:
    """eXSpy's copy of the "dft" or "dirac" file, fetched if it is not yet on this computer."""
    import pooch
    from exspy._misc.eels.gosh_gos_source import GOSH_SOURCES

    url, known_hash = GOSH_SOURCES[source]["URL"], GOSH_SOURCES[source]["KNOWN_HASH"]
    try:
        return Path(pooch.retrieve(url=url, known_hash=known_hash))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"The table for GOS={source!r} could not be downloaded ({error}). Use {_OFFLINE}, "
            f"or fetch {url} on another computer and give it as gos_file_path."
        ) from error


def hartree_slater_folder() -> Path:
    """Where eXSpy's preferences say that Gatan's files are."""
    from exspy import preferences

    return Path(preferences.EELS.eels_gos_files_path)


def hartree_slater_gos(subshell: Subshell, folder: Path) -> Table:
    """The subshell's table among the files that come with DigitalMicrograph."""
    cure = (
        "Set exspy.preferences.EELS.eels_gos_files_path to the folder of tables that comes with "
        f"DigitalMicrograph, or use {_OFFLINE}."
    )
    if not folder.is_dir():
        raise ValueError(f"GOS='Hartree-Slater' found no folder {folder}. {cure}")
    damaged = f"The Hartree-Slater table of {subshell.label} in {folder} is damaged. {cure}"
    try:
        reader = _open("HartreeSlaterGOS", subshell)
    except FileNotFoundError as error:
        raise MissingSubshell(
            f"{folder} has no Hartree-Slater table for {subshell.label}. {cure}"
        ) from error
    except (OSError, ValueError, IndexError) as error:
        raise ValueError(damaged) from error
    strength = float(reader.subshell_factor) * reader.gos_array
    return _checked(reader.rel_energy_axis, reader.qaxis, strength, damaged)


def _checked(energy: Floats, q: Floats, strength: Floats, complaint: str) -> Table:
    energy, q, strength = (np.asarray(values, dtype=float) for values in (energy, q, strength))
    free = energy >= 0
    if (
        strength.shape != energy.shape + q.shape
        or not (np.isfinite(strength).all() and np.isfinite(energy).all())
        or not all(axis.size > 3 and (np.diff(axis) > 0).all() for axis in (energy[free], q))
    ):
        raise ValueError(complaint)
    q, strength = q * BOHR, strength.clip(0)
    lines = None if free.all() else Gos(energy[~free], q, strength[~free])
    return Table(Gos(energy[free] - energy[free][0], q, strength[free]), lines)
