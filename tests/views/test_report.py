"""The report, in headless Chromium."""

import os
import shutil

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
    assert page.inner_text("h1").startswith("The controller misses deadlines")
    assert result.checks["actuation_deadline"].first["text"] in page.inner_text("main")
    assert page.locator("#figure-0 .ytick text").all_text_contents() == LABELS
    assert LABELS[1] in page.inner_text("pre")

    plot = page.locator("#figure-0 .nsewdrag").first
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 3.5 / 15, box["y"] + box["height"] / 8)
    assert (
        page.locator("#figure-0 .hovertext").text_content()
        == f"node {LABELS[0]}step 3magnitude 1.00"
    )

    page.locator("#figure-3 .updatemenu-button", has_text="Play").click()
    page.locator("#figure-3 .slider-label", has_text="step 14").wait_for()
    far = page.evaluate("document.getElementById('figure-3')._fullData[1].customdata[3]")
    assert far == pytest.approx(abs(result.x[14, 3]))


def test_the_report_of_a_study(opened, tmp_path):
    netctl.sweep(
        SCENARIO,
        {"disturbance.node": LABELS[:3], "network.loss": [0, 0.3]},
        seeds=3,
        out=tmp_path,
        workers=1,
    )
    page = opened(tmp_path)
    assert "passes every check at 0 of 6" in page.inner_text("h1")
    assert page.locator("#figure-0 .xtick text").all_text_contents() == LABELS[:3]
    assert page.locator("#figure-0 .errorbar").count() == 6
    assert {"Feasibility", "Stability"} <= set(page.locator("h2").all_inner_texts())


def test_the_reports_of_a_comparison_and_a_margin(opened, tmp_path):
    netctl.compare(SCENARIO).save(tmp_path / "comparison")
    assert opened(tmp_path / "comparison").locator(".js-plotly-plot").count() == 9
    netctl.margin(SCENARIO, "network.speed", (0.5, 4), workers=1).save(tmp_path / "margins")
    assert "deadlines are met from 3 to 4" in opened(tmp_path / "margins").inner_text("h1")
    for suffix, magic in ("pdf", b"%PDF"), ("svg", b"<?xml"):
        netctl.report(tmp_path / "margins", figures=suffix)
        assert (tmp_path / "margins" / f"margins.{suffix}").read_bytes().startswith(magic)
