"""The call to `quantify` that repeats a result, with every automatic choice written out."""

import pprint

from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._physics.cross_section import FORMER_SOURCE


def repeating_script(settings: Settings) -> str:
    """Return Python source for the call to `quantify` that repeats a fit with these settings.

    Signals, masks and other large inputs appear as variables, which the user must define.
    """
    lines = ["import hyperspy_bethe as hb", ""]
    given = []
    if _needs_low_loss(settings):
        given.append("low_loss=low_loss,")
    if settings.references:
        given.append(f"references=references,  # {list(settings.references)!r}")
    if settings.standards:
        keys = {element: list(fit.keys) for element, fit in settings.standards.items()}
        given.append(f"standards=standards,  # {keys!r}")
    if settings.options.calibration:
        given.append(f"calibration=calibration,  # On {settings.options.calibration.compound!r}.")
    if settings.masked_pixels:
        given.append(f"navigation_mask=navigation_mask,  # {settings.masked_pixels} pixels")
    if any(own.masked for own in settings.ranges):
        given.append("signal_mask=signal_masks,  # One for each range.")
    elif settings.masked_ranges and not settings.ranges:
        lines += _mask_lines(settings)
        given.append("signal_mask=signal_mask,")
    for name, value in _arguments(settings).items():
        text = pprint.pformat(value, width=92 - len(name), sort_dicts=False, compact=True)
        given.append(f"{name}={text},".replace("\n", "\n" + " " * (len(name) + 5)))
    ranges = ", ".join(f"range_{k + 1}" for k in range(len(settings.ranges)))
    signal = f"[{ranges}]," if ranges else "signal,"
    lines += ["result = hb.quantify(", *(f"    {line}" for line in [signal, *given]), ")"]
    return "\n".join(lines)


def _needs_low_loss(settings: Settings) -> bool:
    among_ranges = any(own.is_low_loss for own in settings.ranges)
    return settings.low_loss in ("one", "per pixel") and not among_ranges


def _mask_lines(settings: Settings) -> list[str]:
    """Return the lines of source that build `signal_mask` from the masked energy ranges."""
    half = settings.dispersion / 2
    gaps = [_rounded([start - half, stop + half]) for start, stop in settings.masked_ranges]
    return [
        "energy = signal.axes_manager.signal_axes[0].axis  # In eV.",
        f"gaps = {gaps}",
        "signal_mask = sum((start < energy) & (energy < stop) for start, stop in gaps) > 0",
    ]


def _arguments(settings: Settings) -> dict[str, object]:
    """Return the arguments of `quantify` that can be written as literals, by name."""
    edges, noise = settings.edges.items(), settings.noise
    # A local fit estimates it twice, and giving the second estimate would change the first.
    local = settings.background == "local"
    correlation = settings.options.correlation if local else noise.correlation
    former = settings.options.GOS == "atomic" and settings.version.startswith("0.1.")
    # A quarter of a channel to spare lets the ends be rounded.
    first, last = settings.energy_range
    spare = settings.dispersion / 4
    arguments: dict[str, object] = {
        "elements": list(settings.elements.values()),
        "beam_energy": settings.options.beam_energy,
        "convergence_angle": settings.options.convergence_angle,
        "collection_angle": settings.options.collection_angle,
        "method": settings.options.method,
        "background": settings.background,
        "GOS": FORMER_SOURCE if former else settings.options.GOS,
        "gos_file_path": settings.options.gos_file_path,
        "bound_states": settings.options.bound_states,
        "loss_function": settings.options.loss_function,
        "exposure_ratio": settings.exposure_ratio,
        "energy_range": (round(first - spare, 4), round(last + spare, 4)),
        "onsets": {name: edge.onset for name, edge in edges},
        "fine_structure_width": {name: edge.width if edge.window else 0 for name, edge in edges},
        "fine_structure_step": {name: edge.step for name, edge in edges if edge.step},
        "standard_shift": {
            e: s.shift for e, s in settings.standards.items() if s.shift_source == "given"
        },
        "dark_offset": settings.dark_offset is not None,
        "follow_drift": None if settings.options.follow_drift else False,
        "deconvolved": settings.options.deconvolved,
        "denoise": settings.options.denoise or None,
        "gain": noise.gain if noise.source == "given" else None,
        "correlation": None if correlation is None else list(correlation) or 0,
    }
    if settings.options.method == "conventional":
        arguments["fine_structure_width"] = {name: edge.width for name, edge in edges}
        arguments["background_window"] = {name: edge.background_window for name, edge in edges}
        arguments["integration_window"] = {name: edge.window for name, edge in edges}
    arguments |= settings.given_for_ranges
    return {name: _rounded(value) for name, value in arguments.items() if value not in (None, {})}


def _rounded(value: object) -> object:
    """Round floats, also inside containers, to 10 digits: the rest are rounding error."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_rounded, value))
    return float(f"{value:.10g}") if isinstance(value, float) else value
