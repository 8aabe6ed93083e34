"""The editor in a real browser, served by voila on the loopback interface."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

from hyperspy_bethe._results.summary import with_error

MODEL = """
import hyperspy_bethe as hb
simulated = hb.simulate({"Ti": 300, "O": 600}, shape=(3, 4), energy_range=(380, 750), dose=1e8)
model = simulated.core_loss.create_model(low_loss=simulated.low_loss)
"""
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: Not a measure of speed: a first fit compiles the solver, perhaps on a busy machine.
PATIENCE_MS = 180_000


@contextmanager
def served(code, folder):
    """Yield the address of a notebook with this one cell."""
    cell = {"cell_type": "code", "id": "a", "metadata": {}, "source": code}
    notebook = {
        "cells": [cell | {"outputs": [], "execution_count": None}],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "", "language": "python"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    (folder / "editor.ipynb").write_text(json.dumps(notebook))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "voila", "editor.ipynb", "--no-browser", f"--port={port}"]
    command += ["--Voila.ip=127.0.0.1", "--show_tracebacks=True"]
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / name) for name in homes}
    log = folder / "voila.log"
    with log.open("w") as stream:
        server = subprocess.Popen(command, cwd=folder, env=environment, stderr=stream)
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        # voila takes another port if this one has gone in the meantime, and says which.
        while not (found := re.search(r"running at:\s+http://\S+:(\d+)/", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{found[1]}/"
    finally:
        server.terminate()
        server.wait()


@contextmanager
def browser_page():
    from playwright.sync_api import sync_playwright

    def loopback_only(route):
        local = urlsplit(route.request.url).hostname == "127.0.0.1"
        route.continue_() if local else route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": 900, "height": 700})
        page.set_default_timeout(PATIENCE_MS)
        page.route("**/*", loopback_only)
        yield page
        browser.close()


def titanium_percent(model):
    """As the editor should word it, from a fit that no browser had a part in."""
    model.fit()
    value, error = (float(s.data[0, 0]) for s in model.get_result().atomic_percent("Ti"))
    return with_error(value, error)


def test_a_window_changed_in_the_browser_changes_the_composition(require, tmp_path):
    require("voila", "playwright", "ipywidgets", chromium=CHROMIUM)
    exec(MODEL, scope := {})
    before = titanium_percent(scope["model"])
    scope["model"]["O_K"].fine_structure_width = 20
    after = titanium_percent(scope["model"])
    assert before != after

    with served(MODEL + "model.gui()", tmp_path) as address, browser_page() as page:
        page.goto(address)
        composition = page.locator(".bethe-composition")
        titanium = composition.locator("tr", has_text="Ti_L").first.locator("td").nth(2)
        page.get_by_role("button", name="Fit this pixel").click()
        assert titanium.inner_text() == before

        window = page.locator(".bethe-fine_structure_width input").nth(1)
        window.fill("20")
        window.press("Enter")
        composition.get_by_text("has changed").wait_for()
        page.get_by_role("button", name="Fit this pixel").click()
        assert titanium.inner_text() == after

        window.fill("-3")
        window.press("Enter")
        assert "non-negative" in page.locator(".bethe-failure").inner_text()
        page.get_by_role("button", name="Fit map").click()
        composition.get_by_text("Mean of 12 fitted pixels").wait_for()
        assert window.input_value() == "20"
