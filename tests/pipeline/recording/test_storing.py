"""The figures that a run puts into its NWB file."""

from collections import Counter

import h5py

import cofire
from cofire.report import figures, layout
from cofire.report.figure_one import whole


def test_a_run_draws_each_figure_once_and_its_page_is_that_of_the_file(tmp_path, monkeypatch):
    recording = cofire.simulate_assembly(n_units=12, duration=300, event_rate=0.6).recording
    source = cofire.write_nwb(cofire.recording_to_nwb(recording), tmp_path / "rat.nwb")
    laid_out = Counter()
    for module, name in ((figures, "fit_margins"), (whole, "fit_tile")):

        def counted(*arguments, name=name, **options):
            laid_out[name] += 1
            return getattr(layout, name)(*arguments, **options)

        monkeypatch.setattr(module, name, counted)
    with cofire.limit_threads(1):  # what other processes draw is not counted
        done = cofire.run(source, tmp_path / "out", only="replayed_assemblies,ising")
        in_run = laid_out.copy()
        laid_out.clear()
        again = cofire.write_report(done.path, tmp_path / "again.html")
    assert in_run == laid_out
    assert len(in_run) == 2
    with cofire.limit_threads(3):
        shared = cofire.write_report(done.path, tmp_path / "shared.html")
    assert done.report.read_bytes() == again.read_bytes() == shared.read_bytes()
    with h5py.File(done.path) as file:
        assert list(file["processing/cofire/figures"]) == [
            "assembly_1",
            "couplings",
            "legend",
            "strength",
        ]
