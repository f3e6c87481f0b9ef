"""What a viewer finds in ``processing/cofire``, and what Neurosift and pynapple rely on."""

import shutil
from dataclasses import replace
from datetime import datetime

import h5py
import numpy as np
import pynapple as nap
import pynwb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cofire
from cofire.measures.day import day_entries
from cofire.measures.verdict import verdict
from cofire.nwb.store.event_spacing import without_overlap
from cofire.nwb.store.results import write_results, write_runs
from cofire.report import stills

pytestmark = pytest.mark.xdist_group("front_door")
FRONT = {"assemblies", "assembly_members", "assembly_activation", "assembly_events", "figures"}
QUICK = {
    "replayed_assemblies": {
        step: {"enabled": False} for step in ("coactivation", "ripple_response")
    }
}


@pytest.fixture(scope="module")
def recording():
    """Two assemblies, among units whose ids are not their rows."""
    made = cofire.simulate_assembly(
        n_units=16, n_groups=2, member_lags=(0, 0.015), duration=400, event_rate=0.6
    ).recording
    regions = np.resize(["CA1", "PFC", ""], len(made.spikes))
    return replace(made, unit_info=made.unit_info.assign(region=regions))


@pytest.fixture(scope="module")
def found(recording):
    results = cofire.analyze(recording, only="replayed_assemblies", config=QUICK)
    assert len(results["replayed_assemblies"].replayed) == 2
    return results


@pytest.fixture(scope="module")
def stored(recording, found, tmp_path_factory):
    path = tmp_path_factory.mktemp("front") / "rat.nwb"
    cofire.write_nwb(cofire.recording_to_nwb(recording), path)
    return cofire.write_results(found, path, recording=recording)


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copy(stored, tmp_path)


def with_assemblies(results, **changes):
    own = results["replayed_assemblies"]
    changed = tuple(replace(assembly, **changes) for assembly in own.replayed)
    return replace(results, analyses={"replayed_assemblies": replace(own, assemblies=changed)})


def texts(file, path):
    return file[f"processing/{path}"].asstr()[:].tolist()


def test_it_repeats_the_assemblies(stored, found, recording):
    assemblies = found["replayed_assemblies"].replayed
    assert pynwb.validate(path=str(stored)) == []
    with pynwb.NWBHDF5IO(stored) as io:
        nwbfile = io.read()
        door = nwbfile.processing["cofire"]
        table, members, events = (
            door[name].to_dataframe(index=True)
            for name in ("assemblies", "assembly_members", "assembly_events")
        )
        series = door["assembly_activation"]
        times, activation = series.get_timestamps(), series.data[:]
        assert nwbfile.units.id[:][members.unit].tolist() == members.unit_id.tolist()
        assert list(door["figures"].images) == ["assembly_1", "assembly_2", "legend", "strength"]
    assert table.assembly.tolist() == [1, 2]
    regions = recording.unit_info.region.replace("", "unknown")
    assert members.region.tolist() == regions[members.unit_id].tolist()
    assert (times[0], times[-1]) == pytest.approx((0.025, 1199.975))
    for row, own in zip(table.itertuples(), assemblies, strict=True):
        assert [int(cell) for cell in row.cells.split(",")] == own.unit_ids.tolist()
        assert (row.effect, row.p_value) == (own.effect, own.p_value)
        assert [row.effect_low, row.effect_high] == own.effect_interval.tolist()
        cells, moments = (frame[frame.assembly == row.assembly] for frame in (members, events))
        assert cells.unit_id.tolist() == own.unit_ids.tolist()
        assert cells.lag.tolist() == own.lags.tolist()
        assert cells.stability.tolist() == own.stability.tolist()
        np.testing.assert_array_equal(activation[:, row.Index], own.activation.values)
        np.testing.assert_allclose(moments.start_time, own.event_starts, rtol=0, atol=2e-5)
        np.testing.assert_allclose(moments.full_duration, own.event_stops - own.event_starts)
        assert moments.strength.tolist() == own.event_strengths.tolist()
    expected = np.array(["pre", "task", "post"])[(events.start_time // 400).astype(int)]
    assert events.epoch.tolist() == expected.tolist()


def test_it_is_what_neurosift_can_show(stored):
    with h5py.File(stored) as file:
        door = file["processing/cofire"]
        assert set(door) >= FRONT
        assert all(door[name].attrs["description"].endswith(".") for name in FRONT)
        for name in ("assemblies", "assembly_members", "assembly_events"):
            for column in door[name].values():  # it hides those that are ragged
                assert column.shape == door[name]["id"].shape
                assert column.attrs["neurodata_type"] != "VectorIndex"
        assert door["assembly_activation/data"].ndim == 2
        assert "starting_time" in door["assembly_activation"]
        assert door["figures"].attrs["neurodata_type"] == "Images"
        grey = door["figures/legend"]
        images = [image for name, image in door["figures"].items() if name != "legend"]
        assert (grey.attrs["neurodata_type"], grey.ndim) == ("GrayscaleImage", 2)
        for image in images:  # it takes rows first, and values up to 255
            height, width, colours = image.shape
            assert (image.attrs["neurodata_type"], image.dtype, colours) == ("RGBImage", "u1", 3)
            assert height < width
            assert height <= grey.shape[0]  # which sets the room for each
            assert width <= grey.shape[1]
            assert 0.02 < (image[:] < 200).any(axis=2).mean() < 0.5


def test_pynapple_keeps_every_event_also_where_they_overlap(copy, found, recording):
    twins = found["replayed_assemblies"].replayed[0]
    same = {key: getattr(twins, key) for key in ("event_starts", "event_stops", "event_strengths")}
    write_results(with_assemblies(found, **same), copy, recording=recording, overwrite=True)
    data = nap.load_file(str(copy))
    events, activation = data["assembly_events"], data["assembly_activation"]
    assert activation.shape == (24_000, 2)
    for number in (1, 2):
        starts = events[events.assembly == number].start
        np.testing.assert_allclose(starts, twins.event_starts, rtol=0, atol=2e-5)
    data.close()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=20), st.sampled_from([0, -5, 1.7e9]))
def test_events_are_kept_apart(steps, clock):
    starts = clock + 0.004 * np.sort(steps)
    first, last = without_overlap(starts, starts + 0.015)
    assert (first < last).all()
    assert (first[1:] - last[:-1] > 2e-6).all()
    alone = np.diff(starts, prepend=-np.inf) > 0
    assert (first[alone] == starts[alone]).all()
    assert (first - starts < 1.1e-5 * len(starts)).all()


def test_a_rerun_without_an_assembly_leaves_none_behind(copy, found, recording):
    failed = with_assemblies(found, replayed=False, explanation="as strong", activation=None)
    cofire.write_results(failed, copy, recording=recording, overwrite=True)
    with h5py.File(copy) as file:
        door = file["processing/cofire"]
        assert set(door) & FRONT == {"figures"}
        assert list(door["figures"]) == ["candidate_1", "legend"]
        assert texts(file, "cofire/rejected_candidates/finding") == ["as strong"] * 2


def test_what_the_verdict_does_not_name_is_no_assembly(copy, found, recording):
    unordered = replace(found["replayed_assemblies"], disorder="post comes first.")
    analyses = {"replayed_assemblies": unordered}
    analyses["verdict"] = verdict(analyses)
    write_results(replace(found, analyses=analyses), copy, recording=recording, overwrite=True)
    with h5py.File(copy) as file:
        assert not set(file["processing/cofire"]) & FRONT
        assert "out of order" in file["processing/cofire"].attrs["description"]
        assert "does not name" in texts(file, "cofire/rejected_candidates/finding")[0]


def test_each_task_of_a_day_has_its_own(copy, found, recording):
    runs = {"default": found, "task2": with_assemblies(found, p_value=0.04)}
    for name, own in runs.items():
        runs[name] = replace(own, analyses={**own, "verdict": verdict(own.analyses)})
    day = day_entries(runs)
    both = {name: (replace(own, day=day), recording) for name, own in runs.items()}
    write_runs(both, copy, None, overwrite=True)
    with h5py.File(copy) as file:
        later = file["processing/cofire-task2"]
        assert set(later) >= {f"{name}-task2" for name in FRONT - {"figures"}}
        assert texts(file, "cofire/day/run") == ["default", "task2"]
        assert "Inconclusive" in later.attrs["description"]
        assert later["assemblies-task2/p_value_day"][:].tolist() == [0.08, 0.08]
        assert "this task alone" in texts(file, "cofire-task2/assemblies-task2/finding")[0]
        assert "this task alone" not in texts(file, "cofire/assemblies/finding")[0]


def test_cofire_takes_none_of_it_for_an_annotation(stored, recording):
    again = cofire.read_nwb(stored)
    assert again.epochs == recording.epochs
    assert not any("cofire" in origin.split(",")[0] for origin in again.origins.values())


def test_a_figure_that_fails_costs_no_result(copy, found, recording, monkeypatch, caplog):
    monkeypatch.setattr(stills, "shown_rows", lambda *_: 1 / 0)
    cofire.write_results(found, copy, name="again", recording=recording)
    assert "stored without figures (ZeroDivisionError" in caplog.text
    assert cofire.list_runs(copy) == ["default", "again"]


def test_each_change_adds_its_date(stored):
    with h5py.File(stored) as file:
        made, changed = map(datetime.fromisoformat, file["file_create_date"].asstr()[:])
    assert made < changed < datetime.now().astimezone()
