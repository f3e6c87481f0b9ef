import shlex

import numpy as np
import pytest
from nwb.files.test_sources import write_zarr
from nwb.samples import foreign_file, trains

import cofire
from cofire.nwb.read.reader import read_nwb
from cofire.runtime.errors import InputError

RATES = [1, 2, 5, 20]
SPIKES = [np.linspace(0, 60, 60 * rate) for rate in RATES]
COLUMNS = {
    "location": ["CA1", "CA1", "PFC", "layer 5, deep"],
    "snr": np.float32([0.1, 2, np.nan, 7]),
    "shank_id": [1, 1, 2, 3],
}


def ids(recording):
    return recording.spikes.unit_ids.tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("region=CA1,PFC", [0, 1, 2]),
        ("region!=CA1, PFC", [3]),
        ("region=layer 5, deep", [3]),
        ("shank_id==1,3", [0, 1, 3]),
        ("rate<4.5", [0, 1]),
        ("rate >= 5", [2, 3]),
        ("snr>0.1", [1, 3]),
        ("snr<=0.1", [0]),
        ("snr!=nan", [0, 1, 3]),
        ("id>1", [2, 3]),
        (["region=CA1,PFC", "rate>1.5", "rate<10"], [1, 2]),
    ],
)
def test_every_condition_must_hold(where, expected):
    assert ids(read_nwb(foreign_file(SPIKES, **COLUMNS), where=where)) == expected


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("rate>100", "run from 1 to 20"),
        ("rate>fast", "one number"),
        ("region<3", "holds no numbers"),
        ("regoin=CA1", "Did you mean 'region'"),
        (["region=PFC", "shank_id=1"], "none of the chosen"),
        ({"region": "CA1"}, "not a condition"),
        (3, "not a condition"),
    ],
)
def test_a_condition_that_cannot_be_met_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        read_nwb(foreign_file(SPIKES, **COLUMNS), where=where)


@pytest.mark.parametrize("where", ["region=CA1,PCF", "region!=PCF"])
def test_a_listed_value_that_no_unit_has_is_reported(where):
    assert (
        "Did you mean 'PFC'" in read_nwb(foreign_file(SPIKES, **COLUMNS), where=where).warnings[0]
    )


def test_a_rate_does_not_depend_on_the_other_chosen_units(read):
    nwbfile = foreign_file([*SPIKES, [20.0, 20.5, 21.0]])
    np.testing.assert_allclose(read(nwbfile).unit_info["rate"], [*RATES, 0.05])
    assert read(nwbfile, units=[4]).unit_info["rate"].tolist() == [0.05]


def test_a_rate_counts_observed_time_only():
    nwbfile = foreign_file([[1.0, 2.0, 50.0], [3.0]], obs_intervals=[[[0.0, 10.0]], [[0.0, 20.0]]])
    assert read_nwb(nwbfile).unit_info["rate"].tolist() == [0.2, 0.05]


def wired(by):
    nwbfile = foreign_file([])
    device, groups = nwbfile.create_device(name="drive"), []
    for name, place, own in (("a", "CA1", "unknown"), ("b", "cortex", "PFC"), ("c", "n/a", "none")):
        groups.append(nwbfile.create_electrode_group(name, "A tetrode.", place, device))
        nwbfile.add_electrode(group=groups[-1], location=own)
    for row, times in zip((0, 0, 1, 2), SPIKES, strict=True):
        link = {"electrodes": [row], "electrode_group": groups[row]}
        nwbfile.add_unit(spike_times=times, **{by: link[by]})
    return nwbfile


@pytest.mark.parametrize(("by", "second"), [("electrodes", "PFC"), ("electrode_group", "cortex")])
def test_the_region_comes_from_the_electrodes_or_their_group(read, by, second):
    recording = read(wired(by))
    assert recording.unit_info["region"].tolist() == ["CA1", "CA1", second, ""]
    assert recording.unit_info["electrode_group"].tolist() == ["a", "a", "b", "c"]
    again = read_nwb(cofire.recording_to_nwb(recording)).unit_info
    assert again.to_dict() == recording.unit_info.to_dict()


def test_usual_column_names_give_the_type_and_the_group():
    columns = {"putativeCellType": ["Pyr", "Int", "unknown", "Pyr"], "shank": [1, 2, 1, 1]}
    info = read_nwb(foreign_file(SPIKES, probe=["A", "A", "B", "B"], **columns)).unit_info
    assert info["cell_type"].tolist() == ["Pyr", "Int", "", "Pyr"]
    assert info["electrode_group"].tolist() == ["A/1", "A/2", "B/1", "B/1"]
    assert "region" not in info
    flags = {"is_excitatory": [1, 0, 0, 1], "is_fast_spiking": [0, 1, 0, 1]}
    types = read_nwb(foreign_file(SPIKES, **flags)).unit_info["cell_type"]
    assert types.tolist() == ["excitatory", "fast spiking", "", ""]


@pytest.mark.parametrize(
    ("column", "values", "asking"),
    [
        ("quality", ["good", "noise", "mua", "Noise"], "quality=noise,Noise"),
        ("KSLabel", ["good", "artifact", "good", "artifact"], "KSLabel=artifact"),
        ("is_noise", [False, True, False, True], "is_noise=true"),
    ],
)
def test_noise_is_left_out_unless_it_is_asked_for(column, values, asking):
    nwbfile = foreign_file(SPIKES, **{column: values})
    clean = read_nwb(nwbfile)
    assert ids(clean) == ids(read_nwb(nwbfile, where="rate>0")) == [0, 2]
    assert f"Left out units 1, 3, which are marked as noise in {column}" in clean.warnings[0]
    advised = shlex.split(clean.warnings[0])[-1].removeprefix("--units=")
    assert ids(read_nwb(nwbfile, units=advised)) == [0, 1, 2, 3]
    assert ids(read_nwb(nwbfile, where=asking)) == [1, 3]
    with pytest.raises(InputError, match="every chosen unit is marked as noise"):
        read_nwb(nwbfile, where="rate>10")


def test_noise_as_a_stimulus_is_no_mark():
    assert len(read_nwb(foreign_file(SPIKES, stimulus_type=["noise"] * 4)).spikes) == 4


def test_noise_that_a_conversion_was_asked_to_keep_is_kept(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.arange(1, 400) ** 2)
    np.save(tmp_path / "spike_clusters.npy", np.arange(399) % 2)
    (tmp_path / "params.py").write_text("sample_rate = 30000.0\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n1\tgood\n")
    cofire.convert(tmp_path, tmp_path / "a.nwb", metadata={"include_unsorted": True})
    assert read_nwb(tmp_path / "a.nwb").unit_info["quality"].tolist() == ["noise", "good"]


def test_a_companion_keeps_noise_for_a_run_that_asks_for_it(tmp_path):
    nwbfile = foreign_file(trains(), quality=["good", "noise", "good", "good"])
    source, other = cofire.write_nwb(nwbfile, tmp_path / "a.nwb"), tmp_path / "b.nwb"
    options = {"output": other, "only": "population_coupling", "config": {"min_epoch_duration": 9}}
    cofire.analyze_file(source, **options)
    cofire.analyze_file(source, name="all", units="0-3", **options)
    used = [cofire.read_results(other, run).recording["unit_ids"] for run in ("default", "all")]
    assert used == [[0, 2, 3], [0, 1, 2, 3]]


def test_zarr_gives_the_same_regions(tmp_path):
    write_zarr(wired("electrodes"), tmp_path / "a.zarr")
    assert read_nwb(tmp_path / "a.zarr").unit_info["region"].tolist() == ["CA1", "CA1", "PFC", ""]


def test_a_list_of_labels_counts_also_in_a_copy():
    nwbfile = foreign_file(SPIKES, KSLabel=["noise", "noise", "good", "good"])
    lists = [["accept"], [], ["accept", "reject"], ["mua"]]
    nwbfile.add_unit_column("curation_label", "Labels.", data=lists, index=True)
    copy = cofire.recording_to_nwb(read_nwb(nwbfile, units="0-3"))
    assert ids(read_nwb(nwbfile)) == ids(read_nwb(copy)) == [0, 3]
    assert ids(read_nwb(nwbfile, where="curation_label=reject")) == [2]


def test_a_unit_on_another_clock_is_named():
    recording = read_nwb(foreign_file([SPIKES[0], *(times + 1.7e9 for times in SPIKES[1:])]))
    assert "Unit 0 is on another clock" in recording.warnings[0]
    np.testing.assert_allclose(recording.unit_info["rate"], RATES[1:])
    next_day = read_nwb(foreign_file([*SPIKES[:3], SPIKES[3] + 86_400]))
    assert (len(next_day.spikes), "Unit 3 is perhaps" in next_day.warnings[0]) == (4, True)
    halves = foreign_file([*SPIKES[:2], *(times + 1.7e9 for times in SPIKES[2:])])
    with pytest.raises(InputError, match=r"Units 2, 3 are on another clock.*--units"):
        read_nwb(halves)
    assert read_nwb(halves, units="2,3").unit_info["rate"].tolist() == [5, 20]
