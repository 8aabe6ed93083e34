"""Hear of every change to a model, for the plots and editors that show it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hyperspy_bethe._hyperspy.model import BetheModel


class Watcher:
    """A listener that calls `changed` when the pixel, a parameter or the components change."""

    def __init__(self, model: "BetheModel", changed: Callable[[], None]) -> None:
        self._model, self._listener = model, changed
        self._events: list[Any] = []
        model._redrawers.append(self._redraw)
        self._connect()

    def close(self) -> None:
        """Stop listening to the model."""
        self._disconnect()
        if self._redraw in self._model._redrawers:
            self._model._redrawers.remove(self._redraw)

    def _changed(self) -> None:
        if not self._model._suspend_update:  # It may then be at work in another thread.
            self._listener()

    def _redraw(self) -> None:
        self._connect()  # A component may have been added or removed.
        self._changed()

    def _connect(self) -> None:
        """Listen to the events of the model's present components, and to no others."""
        events = [self._model.axes_manager.events.indices_changed]
        for component in self._model:
            events.append(component.events.active_changed)
            events += [parameter.events.value_changed for parameter in component.parameters]
        if events != self._events:
            self._disconnect()
            self._events = events
            for event in events:
                event.connect(self._changed, [])

    def _disconnect(self) -> None:
        for event in self._events:
            event.disconnect(self._changed)
        self._events = []
