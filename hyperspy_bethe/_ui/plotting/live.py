"""The picture of a model's current pixel, which follows the navigator and the parameters."""

from typing import TYPE_CHECKING, Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from .drawing import Drawing, on_screen
from .fit import SIZE, add_panels, show_curves
from .watching import Watcher

if TYPE_CHECKING:
    from hyperspy_bethe._hyperspy.model import BetheModel


class LiveFigure(Figure):
    """A figure of the fit that redraws itself when its model changes.

    A change only marks it outdated until it is next drawn, since one move of the navigator changes
    every parameter.
    """

    _outdated = False

    def follow(self, model: "BetheModel") -> None:
        """Show the model's current pixel, and keep up with the model until the figure closes."""
        self._model = model
        self._watcher = Watcher(model, self._changed)
        self.canvas.mpl_connect("close_event", lambda event: self._watcher.close())
        self._refresh()

    def draw(self, renderer: Any) -> None:
        if self._outdated:
            self._refresh()
        super().draw(renderer)

    def _refresh(self) -> None:
        self._outdated = False
        indices = self._model.axes_manager.indices
        pixel = f"pixel ({', '.join(map(str, indices))})" if indices else ""
        title = str(self._model.signal.metadata.get_item("General.title", ""))
        show_curves(self, self._model._curves(), title, pixel)

    def _changed(self) -> None:
        from matplotlib._pylab_helpers import Gcf

        # Backends without windows send no event when a figure is closed.
        if self.canvas.manager not in Gcf.get_all_fig_managers():
            self._watcher.close()
        elif not self._outdated:
            self._outdated = True
            # Without an event loop, `draw_idle` would render at once, for nobody to see.
            if type(self.canvas).draw_idle is not FigureCanvasBase.draw_idle:
                self.canvas.draw_idle()


def plot_model_fit(model: "BetheModel") -> Figure:
    """Show a live figure of the model's fit, and a map's navigator if that is not open yet."""
    plot = model.signal._plot
    if model.axes_manager.navigation_size > 1 and not (plot and plot.is_active):
        model.signal.plot()
    figure = on_screen(Drawing(*SIZE, add_panels), LiveFigure)
    figure.follow(model)
    return figure
