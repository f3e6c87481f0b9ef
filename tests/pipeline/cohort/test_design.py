from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from pynwb.file import Subject

import cofire
from cofire.pipeline.cohort.design import read_design
from cofire.pipeline.cohort.levels import doubts, typed
from cofire.runtime.notices import collected

NAMED = {"007": "/data/007.nwb", "day2": "/data/day2.nwb"}


def given_animals(table, named):
    return read_design(named, animals=table).animals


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
    assert "not used: day9." in notices[0].text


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


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Rats")
    for row in (["My study"], [], ["Recording", "Animal ID", "dose"], ["007", 201229, 0.5]):
        sheet.append(row)
    sheet.append(["day2", "01", 2])
    book.save(path / "d.xlsx")
    return path / "d.xlsx"


def semicolons(path):
    (path / "d.csv").write_text("sep=;\nrecording;animal;dose;\n007;201229;0.5;\nday2;01;2;\n;;;\n")
    return path / "d.csv"


COLUMNS = {"recording": ["007", "day2"], "animal": [201229.0, "01"], "dose": [0.5, 2]}


@pytest.mark.parametrize(
    "form",
    [
        workbook,
        semicolons,
        lambda _: COLUMNS,
        lambda _: pd.DataFrame(COLUMNS),
        lambda _: pd.DataFrame(COLUMNS).set_index("recording"),
        lambda _: pd.DataFrame(COLUMNS).set_index("recording").to_dict("index"),
    ],
)
def test_every_form_gives_the_same_design(form, tmp_path):
    design = read_design(NAMED, form(tmp_path))
    assert design.animals == {"007": "201229", "day2": "01"}
    assert design.cells == {"dose": {("007", ""): "0.5", ("day2", ""): "2"}}


def test_tasks_have_rows_of_their_own_and_a_recording_without_one_is_named():
    table = {"recording": ["day2"] * 2, "run": [1, "task2"], "room": ["old", "new"]}
    with collected() as notices:
        design = read_design(NAMED, table)
    assert [design.cell("room", "day2", run) for run in ("default", "task2")] == ["old", "new"]
    assert [notice.text for notice in notices] == ["design: has no row for 007."]
    with pytest.raises(cofire.InputError, match="day2 has both old and new as its room"):
        read_design(NAMED, table | {"run": ["", ""]})


@pytest.mark.parametrize(
    ("name", "texts", "expected"),
    [
        ("drug", ["none", "MK-801", "NA"], ["none", "MK-801"]),
        ("dose", ["5", "0", "5.0"], ["5", "0"]),
        ("lesion", ["TRUE", "false", "True"], ["true", "false"]),
        ("dose", ["0,5", "1", "2,25"], (0.5, 1, 2.25)),
        ("age", ["P90D", "P2W1D", "3 weeks"], (90, 15, 21)),
        ("date", ["0001-01-02", "0001-02-01", str(datetime(1, 1, 9))], (2, 32, 9)),
    ],
)
def test_a_column_is_levels_in_the_files_order_or_numbers(name, texts, expected):
    column = typed(pd.Series(texts, name=name, dtype=object), texts)
    assert (tuple(column) if column.dtype == float else list(column.cat.categories)) == expected


def test_likely_slips_are_named():
    [note] = doubts("drug", ["MK 801", "mk801", "saline"])
    assert "'MK 801' and 'mk801' differ only in case or spaces" in note
    assert doubts("day", ["1", "2", "3", "4b"]) == [
        "day is taken as levels, since '4b' is no number."
    ]
