import csv
import html
import re
import shlex
from io import StringIO

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import cofire
from cofire.report.tables import as_csv


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    path = tmp_path_factory.mktemp("exports") / "my file.nwb"
    cofire.write_nwb(cofire.recording_to_nwb(recording), path)
    options = {"units": "1-4", "task": "110:190", "config": {"min_epoch_duration": 50}}
    return cofire.analyze_file(path, only="population_coupling", seed=2, **options)


@given(st.text("=+-@ \t\r\n,\"'a1"), st.text("=a,", min_size=1))
def test_no_text_becomes_a_formula(label, header):
    text = as_csv(pd.DataFrame({header: [label], "rate": [-1.5]}))
    names, (cell, rate) = csv.reader(StringIO(text, newline=""))
    assert rate == "-1.5"
    assert not any(own.lstrip().startswith(("=", "+", "-", "@")) for own in (cell, *names))
    assert cell.split() == label.split() or cell[1:].split() == label.split()


def test_exported_tables_hold_the_values(cli, analysed, tmp_path):
    assert cli("report", analysed.path, "--tables", tmp_path).status == 0
    table = pd.read_csv(tmp_path / "population_coupling_units.csv")
    assert table["unit_id"].tolist() == [1, 2, 3, 4]
    assert table["task"].tolist() == pytest.approx(analysed.results["population_coupling"].task)
    assert cli("report", analysed.path, "--tables", tmp_path).status == 2


@pytest.mark.parametrize(("format", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_figures_are_exported(analysed, tmp_path, format, start):
    paths = cofire.export_figures(analysed.path, tmp_path, format=format)
    assert tmp_path / f"recording_raster.{format}" in paths
    assert any(path.name.startswith("population_coupling") for path in paths)
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_the_reports_command_reproduces_the_run(cli, analysed, tmp_path, monkeypatch):
    page = cofire.write_report(analysed.path, tmp_path / "page.html").read_text()
    command, config = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    monkeypatch.chdir(analysed.path.parent)
    (analysed.path.parent / "cofire.toml").write_text(config)
    assert cli(*shlex.split(command)[1:]).status == 0
    repeated = cofire.read_results(analysed.path, "repeat").to_dict()
    assert repeated["day"][0]["name"] == "repeat"
    repeated["day"][0]["name"] = "default"
    assert repeated == analysed.results.to_dict()


def test_a_report_never_replaces_the_nwb_file(analysed):
    with pytest.raises(cofire.InputError, match=r"End it with \.html"):
        cofire.write_report(analysed.path, analysed.path, overwrite=True)


def test_plot_makes_a_figure_or_uses_the_given_axes(analysed):
    recording = cofire.read_nwb(analysed.path)
    figure = cofire.plot(recording)
    assert len(figure.axes) == len(cofire.plot_names(recording)) == 3
    pyplot.close(figure)
    own = Figure()
    assert cofire.plot(recording, ["rates", "raster"], ax=own.subplots(2)) is own
    assert [axes.get_ylabel() for axes in own.axes] == ["Rate (Hz)", "Unit id"]
    assert cofire.plot_names(analysed.results) == ["population_coupling"]
    with pytest.raises(cofire.InputError, match="Did you mean 'raster'"):
        cofire.plot(recording, "rastr")
    with pytest.raises(cofire.InputError, match="nothing to draw"):
        cofire.plot([1, 2])


def test_the_tables_lead_with_an_index_and_tidy_ones(tmp_path):
    made = cofire.simulate_assembly(n_units=10, group_size=4, duration=300, event_rate=0.6)
    results = cofire.analyze(made.recording, only="replayed_assemblies")
    path = cofire.write_results(results, tmp_path / "rat.nwb", recording=made.recording)
    files = cofire.export_tables(path, tmp_path / "tables")
    index, units, groups, events = map(pd.read_csv, files[:4])
    assert index["file"].tolist() == [file.name for file in files[1:]]
    assert units["unit_id"][units["assemblies"] == 1].tolist() == made.group.tolist()
    assert units["gain_contribution"].sum() == pytest.approx(results["verdict"].gain, rel=1e-3)
    assert len(groups) == len(results["replayed_assemblies"].assemblies)
    assert (events["group"] == 1).sum() == len(results["verdict"].assemblies[0].event_starts)
