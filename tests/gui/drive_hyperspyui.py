"""Start hyperspyUI, fit a model and use its editors. Run by `test_hyperspyui.py`, in a process of
its own because Qt takes over matplotlib and the standard streams. It writes what it saw as JSON."""

import json
import os
import sys
import traceback
from pathlib import Path

from qtpy import QtCore, QtWidgets
from qtpy.QtTest import QTest

ONLINE_PLUGINS = ("Version selector", "EELSDB Plugin")


def start(folder):
    from hyperspyui.settings import Settings

    QtCore.QCoreApplication.setApplicationName("HyperSpyUI")
    QtCore.QCoreApplication.setOrganizationName("Hyperspy")
    QtCore.QSettings.setDefaultFormat(QtCore.QSettings.IniFormat)
    QtCore.QSettings.setPath(QtCore.QSettings.IniFormat, QtCore.QSettings.UserScope, str(folder))
    for plugin in ONLINE_PLUGINS:
        Settings(group="PluginManager/enabled")[plugin] = False
    from hyperspyui.__main__ import get_splash
    from hyperspyui.mainwindow import MainWindow

    window = MainWindow(splash=get_splash())
    window.resize(1300, 900)
    window.show()
    return window


def open_editor(window, component):
    """Click on the component in the tree, and return the text boxes of its editor by label."""
    view = window.tree
    every = view.tree.findItems(component.name, QtCore.Qt.MatchRecursive, 1)
    view.tree.setCurrentItem(every[0])
    QtWidgets.QApplication.processEvents()
    dialog = view.editor.itemAt(0).widget()
    labels = [label.text().rstrip(":") for label in dialog.findChildren(QtWidgets.QLabel)]
    labels = [label for label in labels if "(" in label]
    return dict(zip(labels, dialog.findChildren(QtWidgets.QLineEdit), strict=True))


def enter(box, text):
    box.selectAll()
    QTest.keyClicks(box, text)
    QTest.keyClick(box, QtCore.Qt.Key_Return)


def is_red(box):
    colour = box.palette().base().color()
    return colour.red() > colour.green()


def drive(window):
    import hyperspy_bethe as hb

    seen = {"plugins": list(window.plugin_manager.plugins)}
    signal = hb.simulate(
        {"Ti": 300, "O": 600}, shape=(2, 3), energy_range=(380, 750), low_loss="none"
    ).core_loss
    signal.plot()
    wrapper = next(w for w in window.signals if w.signal is signal).make_model()
    model, edge = wrapper.model, wrapper.model["O_K"]
    wrapper.actions["fit"].trigger()
    seen["ratio"] = model["Ti_L"].intensity.value / edge.intensity.value
    wrapper.actions["multifit"].trigger()
    seen["status"] = model.get_result().status.data.ravel().tolist()
    seen["background"] = list(open_editor(window, model["background"]))
    boxes = open_editor(window, edge)
    seen["widths"] = [edge.fine_structure_width]
    for text in ("42", "-5", "wide"):
        enter(boxes["Window (eV)"], text)
        seen["widths"].append(edge.fine_structure_width)
        seen.setdefault("red", []).append(is_red(boxes["Window (eV)"]))
    enter(boxes["Window (eV)"], "42")
    wrapper.actions["fit"].trigger()
    seen["refitted_width"] = model.get_result().settings["edges"]["O_K"]["width"]
    seen["abundance"] = [float(boxes["Abundance (arb. units)"].text()), edge.intensity.value]
    seen["listeners"] = len(model._redrawers)
    return seen


def fail(*error):
    """Qt would abort on an error in a slot, and hyperspyUI would swallow it."""
    traceback.print_exception(*error, file=sys.__stderr__)
    sys.__stderr__.flush()
    os._exit(1)


if __name__ == "__main__":
    folder = Path.cwd()
    application = QtWidgets.QApplication([])
    main_window = start(folder)
    sys.excepthook = fail
    (folder / "seen.json").write_text(json.dumps(drive(main_window)))
    os._exit(0)  # Closing the window would wait for its console's kernel.
