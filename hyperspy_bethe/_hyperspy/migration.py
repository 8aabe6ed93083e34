"""Bring a model that was stored in format 1 up to date."""

import json
import zlib
from typing import TYPE_CHECKING

from .edge import BetheEdge
from .held import stamps
from .smooth import BetheReference
from .table import OUTDATED, fingerprint
from .upstream import Component, Parameter

if TYPE_CHECKING:
    from .model import BetheModel


def from_format_1(model: "BetheModel") -> None:
    """Give a model that was restored from format 1 a fingerprint and stamps, or mark it outdated.

    Its fit stays valid if the signature that it was stored with still describes it.
    """
    if not model._fitted_as:
        return
    if model._fitted_as == _signature(model):
        model._fitted_as, model._stamps = fingerprint(model), stamps(model)
    else:
        model._fitted_as = OUTDATED


def _signature(model: "BetheModel") -> str:
    """Return the text by which format 1 told whether a model had changed since its fit."""
    components = [
        [c.name, bool(c.convolved), [_role(p) for p in c.parameters], _state(c)]
        for c in model
        if c.active_is_multidimensional or c.active
    ]
    c = model._findings.options
    tables = [edge._whitelist["_tables"][1] for edge in model if isinstance(edge, BetheEdge)]
    checksums = [zlib.crc32(array.tobytes()) for array in (*tables, model._channel_switches)]
    names = [edge.name for edge in model._bethe_edges]
    names += [other.name for other in model if isinstance(other, BetheReference)]
    findings = [c.method, c.loss_function, c.gain, c.correlation]
    return json.dumps([components, names, findings, checksums, model.convolved])


def _state(component: Component) -> str:
    """Return an edge's `_state` as format 1 wrote it, and "" for any other component."""
    if not isinstance(component, BetheEdge):
        return ""
    layout, *rest = json.loads(component._state)[:4]
    del layout["covered"]
    return json.dumps([layout, *rest])


def _role(parameter: Parameter) -> list[object]:
    """Return how a parameter enters the fit: whether it is free, its bounds and its twin."""
    twin = parameter.twin
    tie = twin and [twin.component.name, twin.name, parameter.twin_function_expr]
    bounds = [None if bound is None else float(bound) for bound in (parameter.bmin, parameter.bmax)]
    return [bool(parameter.free), *bounds, tie]
