import json
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from nwb.samples import Everything, assert_same, everything
from nwbinspector import Importance, inspect_nwbfile

from cofire.nwb.files import objects
from cofire.nwb.files.nodes import StoredNode
from cofire.nwb.store import exact_json
from cofire.nwb.store.decode import decode
from cofire.nwb.store.encode import Encoder, UnitRows
from cofire.nwb.store.results import read_results, write_results
from cofire.results.export import plain
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import cached
from ndx_cofire.generate_spec import write_spec

IDS = np.array([3, 5, 8])
DTYPES = st.sampled_from(["f8", "f4", "i8", "i4", "u1", "?"])
JSON_DATA = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=2)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["$", "a", "value", 1, 0.5]), inner, max_size=3)
    ),
    max_leaves=6,
)


def round_trip(result):
    module = objects.Module("module", "A module.")
    name = Encoder(UnitRows("units", {}), "").encode(result, "sample", module)
    with h5py.File("codec", "w", driver="core", backing_store=False) as file:
        module.write(file)
        return decode(StoredNode(file["module"], "module"), name)


@given(JSON_DATA)
def test_free_form_data_round_trip_as_strict_json(data):
    document = exact_json.dumps(data)
    json.loads(document, parse_constant=pytest.fail)
    assert_same(exact_json.loads(document), data)


@given(st.integers(0, 4), st.integers(0, 3), DTYPES, st.data())
def test_any_arrays_round_trip(n_units, n_rows, dtype, data):
    def draw(*shape):
        return data.draw(arrays.arrays(dtype, shape))

    result = Everything(
        unit_ids=np.arange(n_units),
        rate=draw(n_units, 2),
        coupling=draw(n_units, n_units),
        size=draw(n_rows),
        members=tuple(draw(data.draw(st.integers(0, 2))) for _ in range(n_rows)),
    )
    assert_same(round_trip(result), result)


@given(st.floats(-1e5, 1e5), st.floats(1e-4, 10), st.integers(0, 50), st.booleans())
def test_times_round_trip_to_the_last_bit(start, step, n, stated):
    times = start + (np.arange(n) + 0.5) * step
    result = Everything(course=TimeCourse(times, np.ones(n, "f4"), step if stated else None))
    assert_same(round_trip(result), result)


@pytest.mark.parametrize(
    "fields",
    [
        {"number": np.float32(0.1), "name": ""},
        {"number": np.array([1, 2]), "name": ()},
        {"number": 2**70, "name": "nul\0 and \udc80"},
        {"number": {"a/b": True, "a_b": -np.inf}},
        {"size": np.array(["é", ""]), "rate": np.array(["a", "bb", "c"], dtype=object)},
        {"size": ("a", "b"), "members": [np.array([]), np.array([1, 2])]},
        {"size": np.zeros((2, 0)), "members": (np.ones((2, 3)), np.ones((1, 3)))},
        {"size": np.arange(3), "members": (np.array(["a"]), np.array(["bb", "c"]))},
        {"rate": {"pre": np.ones(3), "post": None}, "coupling": {0.01: np.eye(3)}},
        {"flow": np.arange(18.0).reshape(3, 3, 2)},
        {"bouts": {"a": Intervals(), "b": Intervals((0, 1))}, "inner": {}},
        {"course": TimeCourse(np.arange(3.0), np.empty((3, 0)))},
        {"inner": Everything(inner={"a b": Everything(seed=1), "a_b": Everything(seed=2)})},
    ],
)
def test_awkward_fields_round_trip(fields):
    result = Everything(unit_ids=IDS, **fields)
    assert_same(round_trip(result), result)


def test_a_run_round_trips_and_is_valid(path, results):
    write_results(results, path)
    assert_same(read_results(path), results)
    assert pynwb.validate(path=str(path)) == []
    findings = inspect_nwbfile(path, importance_threshold=Importance.BEST_PRACTICE_VIOLATION)
    lacking = {"check_subject_exists", "check_units_resolution_is_set", "check_spatial_series_unit"}
    assert {finding.check_function_name for finding in findings} <= lacking


def test_a_run_in_which_nothing_ran_can_be_read(path, results):
    empty = replace(results, analyses={}, skipped={})
    assert_same(read_results(write_results(empty, path)), empty)
    with pynwb.NWBHDF5IO(path) as io:
        assert len(io.read().processing["cofire"]["analyses"]) == 0


WITHOUT_COFIRE = """
import json, sys
import pynapple, pynwb

with pynwb.NWBHDF5IO(sys.argv[1]) as io:
    nwbfile = io.read()
    for item in nwbfile.objects.values():
        if type(item).__name__.startswith("Cofire"):
            item.data[:] if isinstance(item, pynwb.TimeSeries) else item.to_dataframe()
    pairs = nwbfile.processing["cofire_sample"]["sample_pairs"]
    found = {name: pairs[name].data[:].tolist() for name in pairs.colnames}
    found["referred"] = pairs["unit_b"][:].index.tolist()
data = pynapple.load_file(sys.argv[1])
for name in ("sample_course_regular", "sample_course_gappy", "sample_course_gappy-other"):
    found[name] = data[name].t.tolist()
found["bouts"] = data["sample_bouts"].values.tolist()
assert not {"cofire", "ndx_cofire"} & set(sys.modules)
print(json.dumps(found))
"""


def test_pynwb_and_pynapple_read_results_without_cofire(path, results):
    write_results(results, path)
    write_results(results, path, name="other")
    done = subprocess.run([sys.executable, "-c", WITHOUT_COFIRE, path], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"UserWarning" not in done.stderr
    found, sample = json.loads(done.stdout), results["sample"]
    assert found["unit_id_b"] == found["referred"] == [5, 8, 13, 8, 13, 13]
    assert found["coupling"] == sample.coupling[np.triu_indices(4, 1)].tolist()
    assert found["bouts"] == sample.bouts.to_list()
    for name, course in sample.course.items():
        np.testing.assert_allclose(found[f"sample_course_{name}"], course.times, atol=1e-9, rtol=0)


def test_the_classes_read_and_copy_stored_results(path, results, tmp_path):
    write_results(results, path)
    script = """
import sys, pynwb
from ndx_cofire.classes import CofireSeries, CofireTable
with pynwb.NWBHDF5IO(sys.argv[1]) as io, pynwb.NWBHDF5IO(sys.argv[2], "w") as copy:
    nwbfile = io.read()
    assert isinstance(nwbfile.processing["cofire_sample"]["sample_pairs"], CofireTable)
    assert isinstance(nwbfile.processing["cofire_sample"]["sample_course_gappy"], CofireSeries)
    copy.export(io, nwbfile)
"""
    subprocess.run([sys.executable, "-c", script, path, tmp_path / "copy.nwb"], check=True)
    assert_same(read_results(tmp_path / "copy.nwb"), results)


def test_the_committed_spec_is_the_generated_one(tmp_path):
    write_spec(tmp_path)
    for name in (cached.NAMESPACE_FILE, cached.TYPES_FILE):
        assert (tmp_path / name).read_text() == (cached.SPEC_FOLDER / name).read_text()


def test_only_the_newest_spec_stays_cached(path, results, monkeypatch):
    for version, kept in (("0.9.0", "0.9.0"), ("0.10.0", "0.10.0"), ("0.9.0", "0.10.0")):
        monkeypatch.setattr(objects, "SPEC_VERSION", version)
        write_results(results, path, overwrite=True)
        with h5py.File(path) as file:
            assert list(file["specifications/ndx-cofire"]) == [kept]


SUMMARY = "processing/cofire_sample/sample_summary"


@pytest.mark.parametrize(
    ("place", "attribute", "change", "message"),
    [
        ("processing/cofire/analyses", "format_version", lambda old: old + 1, "format 4.*Upgrade"),
        (SUMMARY, "layout", lambda old: old.replace('"rate": {', '"new": {'), r"\(new\).*Upgrade"),
        (SUMMARY, "layout", lambda old: old.replace("sample_pairs", "gone"), "damaged.*gone"),
    ],
)
def test_what_cannot_be_read_is_explained(path, results, place, attribute, change, message):
    write_results(results, path)
    with h5py.File(path, "r+") as file:
        file[place].attrs[attribute] = change(file[place].attrs[attribute])
    with pytest.raises(InputError, match=f"sample.nwb: .*{message}"):
        read_results(path)


def test_a_module_named_in_the_file_is_not_imported(path, results, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    write_results(results, path)
    with h5py.File(path, "r+") as file:
        attributes = file[SUMMARY].attrs
        attributes["layout"] = attributes["layout"].replace("nwb.samples", "bystander")
        attributes["result_kind"] = "future"
    reread = read_results(path)
    assert "kind 'future', which no installed package knows" in reread.warnings[-1]
    assert plain(reread["sample"].number) == plain(results["sample"].number)
    assert "bystander" not in sys.modules


def test_a_large_result_round_trips_compressed():
    result = everything(np.arange(300))
    assert_same(round_trip(result), result)
