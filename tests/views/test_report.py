"""The report, in headless Chromium."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import netctl

LABELS = ["<img src=x onerror=alert(1)>", "</script><b>b</b>", "a &amp; %{z} $x$", "plain"]
SCENARIO = {
    "plant": {"model": "diffusion", "graph": {"edges": [LABELS[:2], LABELS[1:3], LABELS[2:]]}},
    "network": {"speed": 0.8},
    "controller": {"radius": 3, "horizon": 6, "design_speed": 3},
    "disturbance": [{"kind": "impulse", "node": LABELS[0], "step": 2}],
    "run": {"steps": 14},
}


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs Chromium on PATH, or in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture
def opened(browser):
    trouble, page = [], browser.new_page(offline=True)
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url)
        ),
    )

    def show(folder):
        page.goto(netctl.report(folder).as_uri())
        page.wait_for_selector("body[data-ready]")
        assert page.locator(".figure").count() == page.locator(".js-plotly-plot").count() > 0
        assert page.locator("body img, body b").count() == 0
        return page

    yield show
    page.close()
    assert trouble == []


def test_the_report_of_a_run(opened, tmp_path):
    result = netctl.run(SCENARIO)
    result.save(tmp_path)
    page = opened(tmp_path)
    assert page.inner_text("h1").startswith("Degraded. Stable in mean square")
    violation = result.checks["actuation_deadline"].first["text"]
    assert violation not in page.inner_text("body")
    page.locator("summary", has_text="Missed actuation").first.click()
    assert violation in page.inner_text("body")
    assert page.locator("#figure-2 .ytick text").all_text_contents() == LABELS
    assert LABELS[1] in page.inner_text("pre")

    plot = page.locator("#figure-2 .nsewdrag").first
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 3.5 / 15, box["y"] + box["height"] / 8)
    assert (
        page.locator("#figure-2 .hovertext").text_content()
        == f"node {LABELS[0]}step 3magnitude 1.00"
    )

    page.locator("#figure-5 .updatemenu-button", has_text="Play").click()
    page.locator("#figure-5 .slider-label", has_text="step 14").wait_for()
    far = page.evaluate("document.getElementById('figure-5')._fullData[1].customdata[3]")
    assert far == pytest.approx(abs(result.x[14, 3]))


def test_the_report_answers_first(opened, tmp_path):
    require = [{"name": LABELS[0], "signal": "x", "unit": LABELS[1], "peak": 0.5}]
    faults = [{"kind": "link", "between": LABELS[:2], "start": 4, "stop": 8}]
    changes = {"require": require, "network.faults": faults, "network.sample_time": "50 ms"}
    result = netctl.run(SCENARIO, changes)
    result.save(tmp_path)
    page = opened(tmp_path)
    assert page.inner_text("h1") == result.verdict.text
    headings = ["Requirements", "Expected cost per step", LABELS[0], "Inputs"]
    assert page.locator("h2").all_inner_texts()[:4] == headings
    assert f"at most 0.5 {LABELS[1]}" in page.locator("table").first.inner_text()
    legend = [*LABELS, "perfect network", "limit", "missed deadlines"]
    assert page.locator("#figure-0 .legendtext").all_text_contents() == legend
    assert page.locator("#figure-0 .ytitle").text_content() == LABELS[1]
    assert page.locator("#figure-0 .annotation-text").text_content().endswith("is down")
    shape = page.evaluate("document.getElementById('figure-0').layout.shapes[0]")
    assert (shape["x0"], shape["x1"]) == (0.2, 0.4)

    perfect = netctl.run(SCENARIO, {"network.speed": "inf", "controller.design_speed": 3})
    for one in result, netctl.load(tmp_path):
        lines = one.plot("signals").get_lines()
        drawn = np.array([line.get_ydata() for line in lines[:8]]).T
        np.testing.assert_allclose(drawn, np.hstack([result.x, perfect.x]), atol=1e-12)
        assert lines[0].get_xdata()[-1] == pytest.approx(14 * 0.05)


def test_a_long_run_is_thinned_but_keeps_its_peaks():
    result = netctl.run(
        "starter", {"run.steps": 4500, "run.engine": "compiled", "run.record_nodes": [12]}
    )
    line = result.plot("signals").get_lines()[0].get_ydata()
    assert (len(line), line.min(), line.max()) == (2000, result.x.min(), result.x.max())


def test_the_report_of_a_study(opened, tmp_path):
    netctl.sweep(
        SCENARIO,
        {"disturbance.node": LABELS[:3], "network.loss": [0, 0.3]},
        seeds=3,
        out=tmp_path,
        workers=1,
    )
    page = opened(tmp_path)
    assert "works at 0 of 6" in page.inner_text("h1")
    assert page.locator("#figure-0 .xtick text").all_text_contents() == LABELS[:3]
    assert page.locator("#figure-2 .errorbar").count() == 6
    assert {"Feasibility", "Stability"} <= set(page.locator("h2").all_inner_texts())


@pytest.mark.slow
@pytest.mark.pictures
def test_the_reports_of_a_comparison_and_a_margin(opened, tmp_path):
    netctl.compare(SCENARIO).save(tmp_path / "comparison")
    assert opened(tmp_path / "comparison").locator(".js-plotly-plot").count() == 9
    netctl.margin(SCENARIO, "network.speed", (0.5, 4), workers=1).save(tmp_path / "margins")
    assert "deadlines are met from 3 to 4" in opened(tmp_path / "margins").inner_text("h1")
    assert "Exact cost in mean square" in opened(tmp_path / "margins").inner_text("main")
    for suffix, magic in ("pdf", b"%PDF"), ("svg", b"<?xml"):
        netctl.report(tmp_path / "margins", figures=suffix)
        assert (tmp_path / "margins" / f"margins.{suffix}").read_bytes().startswith(magic)
