import pandas as pd
import pytest
from pynwb.file import Subject

import cofire
from cofire.pipeline.cohort.animals import given_animals
from cofire.runtime.notices import collected

NAMED = {"007": "/data/007.nwb", "day2": "/data/day2.nwb"}


def test_animals_come_from_the_subject_or_the_user_and_nothing_is_redone(tmp_path):
    recording = cofire.simulate_assembly(n_units=6, group_size=3, duration=100).recording
    sources = []
    for name, subject in {"a": "rat1", "b": "rat1", "rat2_c": "unknown"}.items():
        nwbfile = cofire.recording_to_nwb(
            recording, metadata={"subject": Subject(subject_id=subject)}
        )
        sources.append(cofire.write_nwb(nwbfile, tmp_path / f"{name}.nwb"))
    folder, options = tmp_path / "study", {"only": "population_coupling", "reports": False}
    first = cofire.cohort(sources, folder, jobs=1, **options)
    assert first.recordings["animal"].tolist() == ["rat1", "rat1", None]
    written = (folder / "b.nwb").stat().st_mtime_ns
    with collected() as notices:
        cofire.cohort(sources, folder, jobs=1, by_animal=True, animals={"b": "rat3"}, **options)
    assert "b counts as animal rat3, as given; its file says rat1." in map(str, notices)
    assert (folder / "b.nwb").stat().st_mtime_ns == written
    tests = pd.read_csv(folder / "cohort_tests.csv")
    assert (set(tests["per"]), set(tests["n"])) == ({"animal"}, {2})


@pytest.mark.parametrize(
    "text",
    [
        "recording,animal\n007,01\nday2.nwb,1\n",
        "\ufeffAnimal;Recording\r\n01;/data/007.nwb\r\n1;day2\r\n",
        "recording\tsubject\n007\t01\nday2\t1\n",
    ],
)
def test_a_table_keeps_its_names_as_text(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert given_animals(tmp_path / "a.csv", NAMED) == {"007": "01", "day2": "1"}


def test_what_is_not_used_is_told(tmp_path):
    (tmp_path / "a.csv").write_text("recording,animal,sex\nday2,rex,M\nday9,rex,M\n007,,F\n")
    with collected() as notices:
        assert given_animals(tmp_path / "a.csv", NAMED) == {"day2": "rex"}
    assert "did not use 'sex'" in notices[0].text
    assert "not used: day9." in notices[1].text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("day2,rex\n007,rex\n", "no columns named recording and animal"),
        ("recording,animal\nday2,rex\nday2,max\n", "day2 is given to rex and max"),
        ("recording,animal\nday_2,rex\n", "Did you mean 'day2'"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(cofire.InputError, match=cause):
        given_animals(tmp_path / "a.csv", NAMED)
