"""The quantities that the explorer's maps and profiles can show."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._physics.valence_curves import CURVES
from hyperspy_bethe._results import chemistry
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.records import Status
from hyperspy_bethe._ui.plotting.layers import NEUTRAL, STATES, Axis, Layer, flattened
from hyperspy_bethe._ui.plotting.results import Layers, spatial_layers
from hyperspy_bethe._ui.plotting.style import colours

USUAL = "Amounts"
_OF_RESULTS = {
    "Abundance": "abundance",
    "Atomic %": "atomic_percent",
    "Areal density": "areal_density",
    "Number density": "number_density",
    "Valence": "valence",
    "Fractions of standards": "fraction",
    "White-line ratio": "white_line_ratio",
    "Chemical shift": "chemical_shift",
    "Thickness": "thickness",
}
#: By label, the attribute of a result that is a plain map, and its units.
_PLAIN = {
    "t/λ": ("t_over_lambda", ""),
    "Drift": ("energy_shift", "eV"),
    "Reduced chi-squared": ("red_chisq", ""),
}
_RATIO = "Ratio to "


def quantities_of(result: Result) -> list[str]:
    """Return the labels of all that a result can show."""
    settings, elements = result._settings, result.elements
    known = {own.kind for own in chemistry.listed(result._description, True, True)}
    lines = [
        settings.edges[edge].white_lines for e, edge in settings.elements.items() if e in CURVES
    ]
    known |= {"abundance", *["valence"] * any(lines), *["atomic_percent"] * (len(elements) > 1)}
    known |= {*["thickness", "t_over_lambda"] * settings.has_thickness, "red_chisq"}
    known |= {
        *["areal_density", "number_density"] * (settings.has_areal_density and bool(elements))
    }
    known |= {*["energy_shift"] * ("shift" in result._records.dtype.names)}
    return [
        USUAL,
        *(label for label, name in _OF_RESULTS.items() if name in known),
        *(_RATIO + element for element in elements if len(elements) > 1),
        *(label for label, (name, _) in _PLAIN.items() if name in known),
    ]


def long_axes(shape: tuple[int, ...]) -> list[int]:
    """Return the axes that the maps show: the last two that are longer than one pixel."""
    return [k for k, size in enumerate(shape) if size > 1][-2:]


def plane_at(shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the part of a series that the maps show, which holds the pixel at `index`."""
    shown = long_axes(shape)
    return tuple(slice(None) if k in shown else slice(i, i + 1) for k, i in enumerate(index))


def layers_for(result: Result, label: str, errors: bool, plane: tuple[slice, ...] = ()) -> Layers:
    """Return the maps or the profiles of a quantity, or of its `errors`."""
    if result._records[plane].size < result._records.size:
        result = _cut(result, plane, _OF_RESULTS.get(label) in STATES[:-1])
    if label in _PLAIN:
        flat, axes, _ = flattened(result)
        values = getattr(flat, _PLAIN[label][0]).data.reshape(flat._records.shape)
        values = np.where(flat._records["status"] == Status.FITTED, values, np.nan)
        layer = Layer(label, NEUTRAL, label, _PLAIN[label][1], values, 0 * values, from_zero=False)
        return Layers([layer], axes)
    if label.startswith(_RATIO):
        below = label.removeprefix(_RATIO)
        found = spatial_layers(
            result, [result.ratio(e, below) for e in result.elements if e != below]
        )
    else:
        found = spatial_layers(result, _OF_RESULTS.get(label))
    return found._replace(layers=list(map(_errors_of, found.layers))) if errors else found


def _cut(result: Result, plane: tuple[slice, ...], detailed: bool) -> Result:
    """Return one plane of a series, with the fine structure if that is to be `detailed`."""
    records = result._detailed(True, True) if detailed else result._records
    axes = [
        axis if own == slice(None) else {"name": axis.get("name"), "size": 1}
        for axis, own in zip(result._axes, plane, strict=True)
    ]
    return Result(records[plane], result._description, axes).compute(show_progressbar=False)


def _errors_of(layer: Layer) -> Layer:
    noise = np.where(np.isnan(layer.values), np.nan, layer.errors)
    return layer._replace(
        name=f"{layer.name}, noise", values=noise, errors=0 * noise, from_zero=True
    )


def rough_layers(preview: dict[str, Floats], plane: tuple[slice, ...]) -> list[Layer]:
    palette = colours(list(preview))
    planes = {element: np.squeeze(values[plane]) for element, values in preview.items()}
    return [Layer(e, palette[e], "Preview", "", values, 0 * values) for e, values in planes.items()]


def blank_layer(axes: Sequence[Axis]) -> Layer:
    """Return an empty map, on which pixels can be chosen while there is no fit."""
    nothing = np.full([axis.positions.size for axis in axes], np.nan)
    return Layer("No fit yet", NEUTRAL, "", "", nothing, nothing)
