"""The tutorial's cells run in order. They are plain Python, which spares the test a kernel."""

import json
from pathlib import Path

from matplotlib import pyplot

import cofire

NOTEBOOK = Path(__file__).parents[2] / "docs" / "tutorial.ipynb"


def test_the_tutorial_goes_from_phy_to_a_figure_and_a_paragraph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"], "stored outputs go stale"
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    pyplot.close("all")
    verdict = cofire.read_results("results/rat7-day3.nwb")["verdict"]
    assert verdict.group.tolist() == names["planted"]
    assert names["results"]["assembly_coding"].groups["codes_for"][0] == "correct"
    assert names["results"]["trajectories"].outcome == "increased"
    assert "Assembly 1" in [text.get_text() for text in names["figure"].texts]
    assert Path("results/figure_1.pdf").read_bytes().startswith(b"%PDF")
    methods = Path("results/methods.txt").read_text("utf-8")
    assert f"cofire {names['results'].version} (seed 0)" in methods
    assert "s of post" in methods
