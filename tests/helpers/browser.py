"""A real `slimlab` server on the loopback address, and headless Chromium at 1366 x 768."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from .common import skip_unless_required

PATIENCE = 120_000  # ms
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
# Voilà's page names a font on the web. No test leaves this machine.
QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost"]
# A page lives for seconds, which is too short for a graphics process or a compiler to pay.
LEAN = ["--disable-gpu", "--js-flags=--disable-optimizing-compilers"]
PLAIN_LAB = (sys.executable, "-m", "jupyterlab")
# Otherwise cells that are out of sight are not in the page.
SETTINGS = {"notebook-extension/tracker": '{"windowingMode": "none"}'}
NO_NEWS = {"apputils-extension/notification": '{"fetchNews": "false"}'}  # as `slimlab` sets it


def write_notebook(path, code):
    """With one cell."""
    cell = {"cell_type": "code", "id": "only", "source": code, "metadata": {}, "outputs": []}
    notebook = {"nbformat": 4, "nbformat_minor": 5, "cells": [cell | {"execution_count": None}]}
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    path.write_text(json.dumps(notebook | {"metadata": kernel}), encoding="utf-8")
    return path


def find_chromium():
    names = (
        os.environ.get("SLIMLAB_CHROMIUM", ""),
        "chromium-headless-shell",  # the quickest
        "chromium",
        "chromium-browser",
        "google-chrome",
    )
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def server(home, *arguments, command=(sys.executable, "-m", "slimlab"), settings=SETTINGS):
    """Start `slimlab` with Jupyter's files under `home`. Yields its address and token."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for name, text in (settings | (NO_NEWS if command == PLAIN_LAB else {})).items():
        path = Path(home, "config/lab/user-settings/@jupyterlab", f"{name}.jupyterlab-settings")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    folders = {"JUPYTER_CONFIG_DIR": "config", "JUPYTER_DATA_DIR": "data", "IPYTHONDIR": "ipython"}
    environment = os.environ | {name: str(Path(home, folder)) for name, folder in folders.items()}
    environment.pop("SLIMLAB_WAIT", None)
    flags = ["--no-browser", f"--port={port}"]
    if "present" not in arguments:
        flags += ["--allow-root", "--LabApp.extension_manager=readonly"]
    log = Path(home, f"server-{port}.log")
    with open(log, "w") as output:
        process = subprocess.Popen(
            [*command, *arguments, *flags], cwd=home, env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while not (found := re.search(r"http://localhost:\d+/\S*token=\w+", log.read_text())):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the server did not start:\n{log.read_text()}")
            time.sleep(0.2)
        time.sleep(1)  # the address is printed just before the server listens
        yield found[0]
    finally:
        process.terminate()
        process.wait(30)


@contextmanager
def chromium_page():
    if find_chromium() is None:
        skip_unless_required("no Chromium on the PATH or in SLIMLAB_CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET + LEAN)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        yield page
        browser.close()


def base_and_token(address):
    return re.match(r"(http://[^/]+)/\S*(token=\w+)", address).groups()


def menu(page, title, entry):
    page.locator(".lm-MenuBar").get_by_role("menuitem", name=title, exact=True).click()
    page.locator(".lm-Menu").get_by_text(entry, exact=True).click()


def wait_for_the_kernel(page):
    # Looking through a whole notebook for a text takes long, and is repeated while we wait.
    expect(page.locator("#jp-main-statusbar").get_by_text("(ipykernel) | Idle")).to_be_visible()


def open_notebook(page, address, name):
    base, token = base_and_token(address)
    page.goto(f"{base}/lab/workspaces/{Path(name).stem}/tree/{name}?{token}")
    wait_for_the_kernel(page)


def run_notebook(page, address, name):
    """Open a notebook, Run All, and return its panels."""
    open_notebook(page, address, name)
    menu(page, "Run", "Run All Cells")
    expect(page.locator(".slimlab-panel").first).to_be_attached()
    expect(page.locator(".jp-InputPrompt", has_text="*")).to_have_count(0)
    return page.locator(".slimlab-panel")


def bring_into_view(panel):
    panel.evaluate("element => element.scrollIntoView({block: 'center'})")


def nudge_d(panel, key="ArrowLeft"):
    """Move the slider for the number of cells by one step."""
    bring_into_view(panel)
    label = panel.page.locator(".widget-label", has_text=re.compile(r"\bd$"))
    panel.locator(".widget-slider", has=label).locator(".noUi-handle").press(key)


def wait_until(page, condition):
    deadline = time.monotonic() + PATIENCE / 1000
    while not condition():
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


def wait_until_done(panel):
    expect(panel.locator(".slimlab-status")).not_to_have_class(re.compile("busy"))


def wait_until_fitted(panel):
    """Until the picture has been drawn for the room that it has."""
    fitted = "image => image.complete && Math.abs(image.naturalWidth - image.clientWidth) < 3"
    panel.page.wait_for_function(fitted, arg=panel.locator("img").element_handle())


def save(page):
    with page.expect_response(lambda r: r.request.method == "PUT" and "/contents/" in r.url):
        menu(page, "File", "Save Notebook")


def set_theme(page, name):
    menu(page, "Settings", "Theme")
    page.locator(".lm-Menu").get_by_text(f"JupyterLab {name}", exact=True).click()
    expect(page.locator("body")).to_have_attribute("data-jp-theme-name", f"JupyterLab {name}")
    expect(page.locator("#jupyterlab-splash")).to_have_count(0)


def stop_kernels(page, address):
    base, token = base_and_token(address)
    page.goto("about:blank")
    for session in page.request.get(f"{base}/api/sessions?{token}").json():
        page.request.delete(f"{base}/api/sessions/{session['id']}?{token}")
