"""Reports in a real browser, at the width of a phone, on a grid with hostile names."""

import html
import json
import os
import re
import shutil
import subprocess
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

import ccopf
from tests.commands import run
from tests.grids import make_grid

BUS = "<img src=/bus onerror=alert(1)>"
BRANCH = '"></td><script src=/branch></script>$\\frac{$'
GRID = "</title><link rel=stylesheet href=/grid>" + "W" * 80
COMMANDS = ["info", "solve --region current", "risk --region current"]

# A report allows no script, so a page around it does the looking.
INSPECTOR = """<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">
<pre id="seen"></pre>%s
<script>
onload = () => seen.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(
  ({contentDocument: page, contentWindow: view}) => ({
    text: page.body.innerText,
    active: page.querySelectorAll("script, link, iframe, object, a, [onerror]").length,
    fetched: view.performance.getEntriesByType("resource").map(entry => entry.name),
    images: [...page.images].map(image => image.naturalWidth > 0 && image.src.startsWith("data:")),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })));
</script>"""


@pytest.fixture
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    return found


@pytest.fixture
def site(tmp_path):
    """The address at which tmp_path is served, and the paths that were asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def save_hostile_grid(folder):
    grid = make_grid({"A": 0, BUS: 80}, [("A", BUS, 0.1, 50)], [("A", 200, 10), (BUS, 200, 30)])
    ccopf.save_grid(grid.replace(name=GRID, branches=grid.branches.set_axis([BRANCH])), folder)
    (folder / "sites.csv").write_text(f"bus,std_mw\n{BUS},2\n")


def seen_in(chromium, address, profile):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync no-proxy-server dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root otherwise.
    options = [*(f"--{flag}" for flag in flags.split()), f"--user-data-dir={profile}"]
    page = subprocess.check_output([chromium, *options, address], encoding="utf-8", timeout=120)
    return json.loads(html.unescape(re.search(r'<pre id="seen">(.*?)</pre>', page)[1]))


@pytest.mark.slow
def test_reports_are_inert_self_contained_and_fit_a_phone(chromium, site, tmp_path):
    save_hostile_grid(tmp_path / "grid")
    for number, command in enumerate(COMMANDS):
        outcome = run(command, tmp_path / "grid", "--out", tmp_path / str(number))
        assert outcome.code == 0, outcome.err
    reports = [f"/{number}/report.html" for number in range(len(COMMANDS))]
    frames = "".join(f'<iframe width="360" src="{report}"></iframe>' for report in reports)
    (tmp_path / "index.html").write_text(INSPECTOR % frames)

    address, asked = site
    pages = seen_in(chromium, address, tmp_path / "profile")

    assert sorted(asked) == ["/", *reports]
    for page in pages:
        assert GRID in page["text"]
        assert BUS in page["text"]
        assert (page["active"], page["fetched"], page["overflow"]) == (0, [], 0)
        assert set(page["images"]) == {True}
    assert BRANCH in pages[-1]["text"]
