"""The architecture page's own example, added as it says, reaches every part of the product."""

import json
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

import cofire
from cofire.analysis.context import Analysis
from cofire.pipeline.analyses import catalog
from cofire.report.catalog import sections
from cofire.results.base import RESULT_TYPES

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


@pytest.fixture
def added(tmp_path, monkeypatch):
    measure, _, section = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    files = {
        "measures/rates/__init__.py": "",
        "measures/rates/change.py": measure,
        "report/sections/rate_change.py": (
            f"from cofire.measures.rates.change import RateChange\n{section}"
        ),
    }
    for name, source in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    for folder in ("measures", "report/sections"):
        package = import_module("cofire." + folder.replace("/", "."))
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path / folder)])
    function = import_module("cofire.measures.rates.change").rate_change
    monkeypatch.setattr(catalog, "LISTED", (Analysis.of(function, compare=True), *catalog.LISTED))
    catalog.analyses.cache_clear()
    sections.cache_clear()
    yield
    catalog.analyses.cache_clear()
    sections.cache_clear()
    del RESULT_TYPES["rate_change"]
    for name in ("measures.rates", "measures.rates.change", "report.sections.rate_change"):
        sys.modules.pop(f"cofire.{name}", None)


def test_a_folder_a_section_and_a_line_make_an_analysis(added, tmp_path):
    trains = [[*range(5, 300, 10)], [*range(5, 200, 10), *range(201, 300, 2)]]
    recording = cofire.Recording.from_spiketrains(
        trains, pre=(5, 105), task=(105, 195), post=(200, 280)
    )
    assert cofire.default_config()["rate_change"] == {"threshold": 1.0}
    assert cofire.analyze(recording, only="rate_change")["rate_change"].n_faster == 0
    with pytest.raises(cofire.InputError) as refused:
        cofire.analyze(recording, only="rate_change", config={"rate_change": {"threshold": 0}})
    assert refused.value.option == "rate_change.threshold"
    bare = cofire.Recording.from_spiketrains(trains)
    assert "three epochs" in cofire.analyze(bare, only="rate_change").skipped["rate_change"]

    config = {"rate_change": {"threshold": 0.25}}
    results = cofire.analyze(recording, only="rate_change", config=config)
    path = cofire.write_results(results, tmp_path / "rat.nwb", recording=recording)
    stored = cofire.read_results(path)["rate_change"]
    assert stored.change == pytest.approx([0, 0.4])
    assert stored.parameters == {"threshold": 0.25}
    shown = cofire.show(path)
    assert json.loads(json.dumps(shown.to_dict(), allow_nan=False))["rate_change"]["n_faster"] == 1
    assert re.search(r"rate_change +n_faster\D+1", repr(shown))
    assert cofire.plot_names(stored) == ["units"]
    cofire.write_report(path, tmp_path / "rat.html")
    page = (tmp_path / "rat.html").read_text()
    assert '<section id="rate_change">' in page
    assert "Change of each unit" in page
    assert "rose by over 0.25 Hz" in page
