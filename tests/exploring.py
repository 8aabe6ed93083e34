"""Read and work the explorer's widgets, as its page would."""

import html
import re

import numpy as np

import hyperspy_bethe as hb
from hyperspy_bethe._results.summary import with_error


def oxide(shape=(3, 4), **options):
    """A small map of Ti, O and Mn, whose pixels all differ."""
    share = np.linspace(0.2, 0.8, np.prod(shape, dtype=int)).reshape(shape)
    amounts = {"Ti": 400 * share, "O": 900, "Mn": 400 * (1 - share)}
    return hb.simulate(amounts, **{"energy_range": (380, 780), "dose": 1e8} | options)


def controls(opened):
    """Return the widgets of an explorer, or of a model's."""
    if isinstance(opened, hb.Explorer):
        return opened._panels.wdict
    return opened.gui(display=False)["ipywidgets"]["wdict"]


def text(widget):
    return html.unescape(re.sub("<[^>]*>", " ", widget.value))


def typed(widget, words):
    """Send text to a box as the browser does."""
    widget.set_state({"value": words})


def send(widgets, **message):
    """Send what a click or a drag on the plots does."""
    plots = widgets["plots"]
    plots._handle_custom_msg(message | {"number": plots.heard + 1}, [])


def percents(widgets):
    """Return by element the atomic percent in the first table, as it is written."""
    table = widgets["composition"].value.partition("</table>")[0]
    table = table if "Atomic %" in table else ""
    rows = [re.findall("<td[^>]*>([^<]*)</td>", row) for row in table.split("<tr>")]
    return {row[0]: row[2] for row in rows if len(row) > 3 and row[2]}


def percents_of(result, index=0):
    shares = {name: result.atomic_percent(name) for name in result.elements}
    return {name: with_error(*(s.data[index] for s in own)) for name, own in shares.items()}


def maps(widgets):
    """Return by name the maps that have numbers."""
    figure = widgets["plots"].maps
    shown = [] if figure.get("rough") else figure.get("maps", [])
    return {m["name"]: np.frombuffer(m["values"], "<f4").reshape(figure["shape"]) for m in shown}


def curves(widgets):
    """Return the named curves of the spectrum."""
    traces = widgets["plots"].fit["panels"][0]["traces"]
    return {own["name"]: np.frombuffer(own["y"], "<f4") for own in traces if own["name"]}
