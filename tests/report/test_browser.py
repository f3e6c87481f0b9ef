import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cofire
from cofire.measures.cohort.rows import Row
from cofire.measures.cohort.statistics import summarize_cohort
from cofire.measures.couplings.changes import Couplings
from cofire.report.catalog import panels_of
from cofire.report.cohort_page import cohort_page

MARKUP = '<img src=x onerror="alert(1)"><script>document.title="ran"</script> $a^$ &amp;'
pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start for the superuser.
        started = playwright.chromium.launch(
            executable_path=executable, chromium_sandbox=os.geteuid() != 0
        )
        yield started
        started.close()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    recording = cofire.simulate_assembly(
        n_units=6, group_size=3, duration=300, event_rate=0.6
    ).recording
    labels = recording.unit_info.assign(label=[MARKUP, "=1+1", *"abcd"])
    recording = replace(recording, description=MARKUP, unit_info=labels)
    source = cofire.write_nwb(cofire.recording_to_nwb(recording), folder / "<b>&.nwb")
    return cofire.run(source, folder / "out", only="potentiation,reactivation,behavior")


def opened(browser, path, width):
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request", lambda request: request.is_navigation_request() or trouble.append(request.url)
    )
    page.goto(path.as_uri())
    assert trouble == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("figure").count() > 2
    return page


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_opens_offline_and_shows_markup_as_text(browser, run, width):
    page = opened(browser, run.report, width)
    headings = page.locator("h2").all_inner_texts()
    assert headings[:3] == ["Verdict", "Reactivation strength", "Reactivated groups"]
    assert headings[-3:] == ["Recording", "Skipped analyses", "Methods"]
    assert page.title() == "<b>& - cofire"
    assert page.locator("script, b, img[src=x]").count() == 0
    assert MARKUP in page.locator("#recording dl").inner_text()
    assert MARKUP in page.locator("#recording td").all_text_contents()


def test_the_full_page_folds_the_less_telling_figures_and_loses_none(browser, run, tmp_path):
    assert run.report.read_text().count("<img") <= 35
    page = opened(browser, cofire.write_report(run.path, tmp_path / "full.html", full=True), 1280)
    figures = page.locator("#reactivation figure:visible")
    assert figures.count() == 2
    page.locator("#reactivation .more > summary").click()
    panels = panels_of(cofire.read_results(run.path)["reactivation"])
    left_off = re.findall(r"keep it small: (\d+)", page.locator("#reactivation").inner_text())
    assert figures.count() == sum(not panel.repeat for panel in panels)
    assert figures.count() + sum(map(int, left_off)) == len(panels)


def test_the_first_screen_holds_the_verdict_and_the_strength(browser, run):
    page = opened(browser, run.report, 1280)
    assert "is reactivated" in page.locator(".headline").inner_text()
    assert page.locator("#assembly_1 img").count() == 6
    plate = page.locator("#strength")
    assert plate.bounding_box()["y"] + plate.bounding_box()["height"] <= 800


def cohort_row(index):
    rng = np.random.default_rng(index)
    values = {name: rng.random() for name in ("pot", "pot_swapped", "adj", "adj_swapped")}
    values |= {"n_ising_units": 10 + index, "converged": True, "verdict": "assembly"}
    couplings = tuple(Couplings(rng.normal(size=20), np.full(20, 0.2)) for _ in range(3))
    return Row(values, couplings=couplings)


@pytest.mark.parametrize("width", [1280, 375])
def test_the_cohort_page_opens_offline_and_says_what_it_lacks(browser, tmp_path, width):
    rows = {name: cohort_row(index) for index, name in enumerate([MARKUP, "b", "c"])}
    cohort = summarize_cohort({**rows, "bad": Row(status="failed", error=MARKUP)})
    path = tmp_path / "cohort.html"
    path.write_text(cohort_page(cohort, linked=True), encoding="utf-8")
    page = opened(browser, path, width)
    assert page.locator("script, img[src=x]").count() == 0
    assert page.locator("#verdict dd").inner_text() == MARKUP
    assert MARKUP in page.locator("#recordings a").all_text_contents()
    assert "Convergence by bin size: needs dictionary." in page.locator("#figures").inner_text()


def test_a_label_is_no_formula_in_the_exported_tables(run, tmp_path):
    cofire.export_tables(run.path, tmp_path)
    assert ",'=1+1" in (tmp_path / "recording_units.csv").read_text()
