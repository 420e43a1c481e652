"""The report and the live page in a real browser, and the live page's server."""

import csv
import http.client
import json
import re
import shutil
import signal
import socket
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.pipeline.test_checkpoint import LINES
from tests.support import ROOT, Outcome, column, posix_only, start, wait_until

NAME = "<img src=x onerror=alert(1)> <a href='//x'>%{x}</a>"
POINTS = "document.querySelector('.js-plotly-plot')?.data.at(-1).x.length"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def page():
    """Afterwards it checks that no error arose, and that nothing was asked of another host."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET)
        page, faults, requests = browser.new_page(), [], []
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("request", lambda request: requests.append(request.url))
        yield page
        browser.close()
    assert not faults
    assert all(re.match(r"file:|data:|http://127\.0\.0\.1:", url) for url in requests)


def lines_of(values):
    return "".join(f"{value:.9e}\n" for value in values)


def test_the_report_has_hover_zoom_hiding_and_csv(page, cli, rng):
    Path("a.csv").write_text(f'"{NAME}"\n' + lines_of(1e-9 * rng.standard_normal(5000)))
    cli("report", "a.csv", "--dt", 1, "-o", "a.html")
    page.goto(Path("a.html").resolve().as_uri())
    page.wait_for_selector("body[data-ready]")
    plot = page.locator(".js-plotly-plot").first
    plot.locator(".points").last.locator(".point").nth(3).hover(force=True)
    shown = plot.locator(".hovertext").first.text_content()
    page.locator("summary").first.click()
    cells = page.locator("tr", has_text="mdev").nth(3).locator("td").all_text_contents()
    assert cells[0] == NAME and f"{cells[6]} at 8" in shown
    assert (
        NAME in page.locator(".legendtext").all_text_contents() and not page.locator("img").count()
    )
    with page.expect_download() as download:
        page.get_by_text("Save stability.csv").click()
    rows = list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))
    assert f"{float([r for r in rows if r['stat'] == 'mdev'][3]['dev']):.4e}" == cells[6]
    plot.locator(".legendtoggle").last.click()
    wait_until(lambda: plot.evaluate("plot => plot.data.at(-1).visible") == "legendonly")
    box, before = plot.bounding_box(), plot.evaluate("plot => plot.layout.xaxis.range")
    page.mouse.move(box["x"] + 300, box["y"] + 150), page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 300, steps=4), page.mouse.up()
    wait_until(lambda: np.ptp(plot.evaluate("plot => plot.layout.xaxis.range")) < np.ptp(before))
    page.set_viewport_size({"width": 375, "height": 700})
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 375)


@contextmanager
def watching(*words):
    with start("watch", *words, "--dt", 1, "--port", 0, "--no-browser") as process:
        while not (
            found := re.search(rb"http://127.0.0.1:(\d+)/", line := process.stderr.readline())
        ):
            assert line
        yield process, int(found[1])


def ask(port, path="/state", method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


@posix_only
def test_the_live_curve_grows_as_rows_are_appended(page, cli, rng):
    x, log = 1e-9 * rng.standard_normal(5000), Path("clock.log")
    log.write_text(f'"{NAME}"\n' + lines_of(x[:100]))
    with watching("clock.log", "-o", "table.csv") as (process, port):
        page.goto(f"http://127.0.0.1:{port}/")
        wait_until(lambda: page.evaluate(POINTS) == 5)
        with log.open("a") as file:
            file.write(lines_of(x[100:]))
        wait_until(lambda: page.evaluate(POINTS) == 11)
        process.send_signal(signal.SIGINT)
        wait_until(lambda: "has ended: 5,000 rows" in page.locator("#status").text_content())
        assert process.wait(60) == 0 and not page.locator("img").count()
    assert Path("table.csv").read_text() == cli("stability", "clock.log", "--dt", 1).out


def test_the_server_is_read_only_and_a_stalled_browser_loses_nothing(cli, rng):
    text = lines_of(1e-9 * rng.standard_normal(3000))
    with watching("-") as (process, port), socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(f"GET / HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n\r\n".encode())
        process.stdin.write(text.encode()), process.stdin.flush()
        wait_until(lambda: "3,000 rows" in json.loads(ask(port)[1])["status"])
        assert ask(port, "/", Host=f"localhost:{port}")[0] == 200
        assert ask(port, Host=f"example.org:{port}")[0] == 403
        assert ask(port, Origin="http://example.org")[0] == ask(port, Origin="null")[0] == 403
        assert ask(port, method="POST")[0] == 405
        assert {ask(port, path)[0] for path in ("/page.js", "/../pyproject.toml")} == {404}
        assert "is in use" in cli("watch", "-", "--port", port, "--no-browser", status=2).err
        out = process.communicate()[0].decode()
    Path("a.txt").write_text(text)
    assert out == cli("stability", "a.txt", "--dt", 1).out


@posix_only
def test_the_page_warns_of_readings_in_hz_and_says_why_a_run_failed(cli, rng):
    log = Path("clock.log")
    log.write_text("".join(f"{1e7 + 1e-3 * x:.6f}\n" for x in rng.standard_normal(500)))
    with watching(log) as (process, port):
        wait_until(lambda: b"looks like a frequency" in ask(port)[1])
        with log.open("a") as file:
            file.write("ERR\n")
        wait_until(lambda: "'ERR'" in json.loads(ask(port)[1])["status"])
        assert process.wait() == 2


@posix_only
def test_a_checkpoint_brings_back_the_whole_page(cli, rng):
    x, log, pages = 1e-9 * rng.standard_normal(6000), Path("clock.log"), []

    def run(rows, *words):
        with watching("clock.log", *words) as (process, port):
            wait_until(lambda: f"{rows:,} rows" in json.loads(ask(port)[1])["status"])
            pages.append([part[1] for part in json.loads(ask(port)[1])["parts"] if part[1]])
            process.send_signal(signal.SIGTERM)
            return process.communicate()

    log.write_text(lines_of(x[:2500]))
    run(2500, "--checkpoint", "state")
    log.write_text(lines_of(x))
    resumed, whole = run(6000, "--checkpoint", "state"), run(6000)
    assert b"resuming" in resumed[1] and resumed[0] == whole[0]
    for first, second in zip(*pages[1:], strict=True):
        curves = [np.array(each["data"][-1]["y"], float) for each in (first, second)]
        np.testing.assert_allclose(*curves, rtol=1e-6)


@posix_only
def test_a_released_checkpoint_of_watch_resumes(cli):
    for path in (ROOT / "tests" / "fixtures" / "v2").glob("watched*"):
        shutil.copy(path, ".")
    Path("log.csv").write_bytes("".join(LINES).encode())
    with watching("log.csv", "--checkpoint", "watched") as (process, port):
        wait_until(lambda: "399 rows" in json.loads(ask(port)[1])["status"])
        process.send_signal(signal.SIGTERM)
        out, err = (each.decode() for each in process.communicate())
    resumed, fresh = Outcome(out, err).table, cli("stability", "log.csv", "--dt", 1).table
    assert "after row 199" in err and column(resumed, "dev") == pytest.approx(column(fresh, "dev"))


@posix_only
def test_watch_shows_the_dynamic_deviation_and_writes_its_tables(cli, rng):
    x, log = 1e-9 * rng.standard_normal(3050), Path("clock.log")
    rolling = ["--every", 100, "--span", 400]
    for rows in 1000, 3050:
        log.write_text(lines_of(x[:rows]))
        with watching(log, *rolling, "--checkpoint", "state", "-o", "out.csv") as (process, port):
            wait_until(lambda rows=rows: f"{rows:,} rows" in json.loads(ask(port)[1])["status"])
            figures = [part[1] for part in json.loads(ask(port)[1])["parts"] if part[1]]
            process.send_signal(signal.SIGTERM)
            assert process.wait() == 0
    expected = cli("stability", log, "--dt", 1, *rolling)
    assert Path("out.csv").read_text() == expected.out
    shortest = column(expected.table, "dev")[column(expected.table, "m") == 1]
    assert figures[0]["data"][0]["y"] == pytest.approx(shortest[:30], rel=1e-9, abs=0)
