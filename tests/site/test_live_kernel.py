"""The explorer in a real JupyterLab, on loopback and with settings of its own."""

import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

from epilib.papers.chen2014 import EXAMPLE_3, R01

CELL = """\
from dataclasses import replace
from epilib import explore
from epilib.papers.chen2014 import EXAMPLE_3, PAPER
sliders = {"beta": (0.005, 0.9), "sigma": (0, 0.1)}
explore(EXAMPLE_3, 10, 0.002, sliders, replace(PAPER, rate=None))"""
PATIENCE = 120


@pytest.fixture
def lab(browser, tmp_path):
    """The address of a notebook that holds CELL."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "live.ipynb")
    folders = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    env = os.environ | {name: str(tmp_path / name) for name in folders}
    env["JUPYTER_TOKEN"] = token = secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", "--port=0", "--LabApp.expose_app_in_browser=True"]
    # These three would otherwise call other hosts.
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with (log := tmp_path / "log").open("w") as stream:
        server = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=stream, stderr=stream)
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        (record,) = (tmp_path / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
        port = json.loads(record.read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/live.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def test_a_slider_moves_under_a_live_kernel(lab, page):
    def shows(text):
        expect(page.locator(".jp-OutputArea")).to_contain_text(text, timeout=1000 * PATIENCE)

    page.set_default_timeout(1000 * PATIENCE)
    page.goto(lab)
    page.get_by_text("| Idle").wait_for()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    # With no closed form, the rate is computed only because a front end shows the widgets.
    shows("λ = −17.7 (exact)")
    image = page.locator("img.widget-image")
    before, element = image.get_attribute("src"), image.element_handle()

    page.locator(".jp-OutputArea").get_by_role("slider").last.press("ArrowLeft")
    shows(f"R₀₁ˢ = {EXAMPLE_3.replace(sigma=0.0595).evaluate(R01):.5g}")
    expect(image).not_to_have_attribute("src", before, timeout=1000 * PATIENCE)
    assert element.evaluate("image => image.isConnected"), "A replaced image would flicker."

    # Its beta of 0.013 lies between two stops of the slider, which must not round it.
    preset = page.get_by_label("Preset")
    preset.select_option(label="Example 8")
    shows("λ = 17 (exact)")
    preset.select_option(label="Example 4")
    shows("λ = −40.2 (exact)")
