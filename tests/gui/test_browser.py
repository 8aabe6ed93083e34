"""The explorer in a real browser, which can reach nothing but the loopback interface."""

import runpy
import signal
import socket
import time
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from browsing import CHROMIUM, LAPTOP, PATIENCE_MS, Screen, alone, browser_page, in_jupyterlab
from cli.velox_files import write_velox
from exploring import oxide, percents_of

import hyperspy_bethe as hb

MARKUP = "<img src=x onerror=alert(1)>"
MODEL = """
import hyperspy_bethe as hb
simulated = hb.simulate({"Ti": 300, "O": 600}, shape=(3, 4), energy_range=(380, 750), dose=1e8)
model = simulated.core_loss.create_model(low_loss=simulated.low_loss)
"""


@pytest.fixture(autouse=True)
def tools(require):
    require("voila", "playwright", "anywidget", "plotly", chromium=CHROMIUM)


@pytest.fixture
def dual(tmp_path):
    """A file with the core loss and the low loss of a map, which names no element."""
    core, low, _ = oxide((6, 8))
    write_velox(tmp_path / "dual.emd", [low, core])
    return tmp_path / "dual.emd"


def titanium(screen):
    row = screen.part("composition").locator("tr", has_text="Ti_L").first
    return row.locator("td").nth(2).inner_text()


def assert_in_view(screen):
    for key in ("maps-pane", "fit-pane", "elements", "edges", "composition table"):
        box = screen.part(key).first.bounding_box()
        assert min(box["x"], box["y"]) >= 0 and box["height"] > 20, key
        assert box["x"] + box["width"] <= LAPTOP["width"], key
        assert box["y"] + box["height"] <= LAPTOP["height"], key


def work_and_save(screen, dual):
    """Look, change and save with the mouse and the keys, and check what was saved."""
    screen.shown("maps", "O, Ti, Mn")
    screen.says("Mean of 48 fitted pixels")
    screen.page.locator(".bethe-explorer").first.evaluate("own => own.scrollIntoView()")
    assert_in_view(screen)
    screen.page.mouse.click(*screen.place(2.5 / 8, 4.5 / 6))
    screen.shown("fit", "Pixel (2, 4)")
    assert titanium(screen) == percents_of(hb.quantify(hb.read(dual), "O Ti Mn"), (4, 2))["Ti"]

    screen.type("fine_structure_width", "4o", row=1)
    assert "must be a number, not '4o'" in screen.part("failure").inner_text()
    screen.drag_handle("fine_structure_width", "O_K", -50)
    screen.page.wait_for_function(
        "document.querySelectorAll('.bethe-fine_structure_width input')[1].value > 0"
    )
    screen.shown("maps", "O, Ti, Mn")
    width = float(screen.part("fine_structure_width").nth(1).locator("input").input_value())
    screen.drag(screen.place(1.5 / 8, 1.5 / 6), screen.place(5.5 / 8, 3.5 / 6))
    screen.shown("fit", "The box from (1, 1) to (5, 3)")
    screen.says("Mean of 15 fitted pixels")
    shown = titanium(screen)
    screen.open_page("Save")
    screen.click("save")
    screen.part("saved").get_by_text("Saved in").wait_for()

    folder = dual.with_name("dual_results")
    assert {"table.csv", "maps.png", "fit.png", "report.html"} < {p.name for p in folder.iterdir()}
    saved, repeated = hb.load(folder / "result.hspy"), runpy.run_path(folder / "script.py")
    assert 30 < width < 90 and saved.settings["edges"]["O_K"]["width"] == width
    assert saved.settings["low_loss"] == "per pixel"
    for name in ("Ti", "O", "Mn"):
        for own, theirs in zip(
            saved.abundance(name), repeated["result"].abundance(name), strict=True
        ):
            np.testing.assert_allclose(own.data, theirs.data, rtol=1e-9)
    assert shown == percents_of(repeated["region"])["Ti"]


def status_of(address, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(urllib.request.Request(address, headers=headers)).status
    except urllib.error.HTTPError as error:
        return error.code


def children_of(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [Path("/proc", pid) for own in lists for pid in own.read_text().split()]


def test_alone_from_a_file_to_saved_outputs(dual):
    named = oxide((2, 3)).core_loss
    named.metadata.General.title = MARKUP
    for axis in named.axes_manager.navigation_axes:
        axis.units = "<i>nm"
    named.save(dual.with_name("named.hspy"))

    with alone(dual.parent, dual.name) as (address, server), browser_page() as page:
        root, port = address.partition("?")[0], urlsplit(address).port
        kernel = "api/kernels/" + "-".join("0" * n for n in (8, 4, 4, 4, 12))
        for path in ("", "?token=wrong", "login", kernel, "voila/static/voila.js"):
            assert status_of(root + path) == 403, path
        assert status_of(address, Host="elsewhere.example") == 403
        if Path("/proc/net/tcp").exists():
            tables = "".join(
                Path("/proc/net", own).read_text()
                for own in ("tcp", "tcp6")
                if Path("/proc/net", own).exists()
            )
            rows = [line.split() for line in tables.splitlines()]
            listening = [r[1] for r in rows if r[3] == "0A" and r[1].endswith(f":{port:04X}")]
            assert listening == [f"0100007F:{port:04X}"]

        page.goto(address)
        screen = Screen(page)
        work_and_save(screen, dual)

        screen.open_page("Files")
        screen.choose("listing", "named.hspy")
        screen.click("open")
        screen.says("Mean of 6 fitted pixels")
        screen.click("identify")
        screen.part("proposal").get_by_text(MARKUP).wait_for()
        screen.part("maps-pane").get_by_text("<i>nm").wait_for()
        assert not (page.locator(".bethe-explorer img").count() or page.blocked or page.errors)

        kernels = children_of(server)
        assert kernels or not Path("/proc").exists()
        server.send_signal(signal.SIGINT if Path("/proc").exists() else signal.SIGTERM)
        server.wait(PATIENCE_MS / 1000)
        deadline = time.monotonic() + 60
        while any(own.exists() for own in kernels):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", port))


def test_in_jupyterlab_from_a_file_to_saved_outputs_and_then_a_model(require, dual):
    require("jupyterlab")
    exec(MODEL, scope := {})

    def fitted():
        scope["model"].fit()
        return percents_of(scope["model"].get_result(), (0, 0))["Ti"]

    before = fitted()
    scope["model"]["O_K"].fine_structure_width = 20
    after = fitted()
    assert before != after

    cells = (
        'import hyperspy_bethe as hb\nexplorer = hb.explore("dual.emd")',
        "explorer.close()" + MODEL + "model.gui()",
    )
    with in_jupyterlab(dual.parent, *cells) as (address, _), browser_page() as page:
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        screen, run = (
            Screen(page),
            "jupyterapp.commands.execute('notebook:run-cell-and-select-next')",
        )
        page.evaluate(run)
        work_and_save(screen, dual)

        page.evaluate("jupyterapp.shell.currentWidget.content.activeCellIndex = 1")
        page.evaluate(run)
        screen.click("multifit")
        screen.says("Mean of 12 fitted pixels")
        assert titanium(screen) == before
        screen.type("fine_structure_width", 20, row=1)
        screen.says("has changed")
        screen.click("fit")
        assert titanium(screen) == after
        screen.type("fine_structure_width", -3, row=1)
        assert "non-negative" in screen.part("failure").inner_text()
        page.wait_for_function(
            "document.querySelectorAll('.bethe-fine_structure_width input')[1].value == 20"
        )
        assert not page.blocked
