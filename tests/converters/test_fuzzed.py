"""What benchmarks/fuzz.py found. A hang is shown by an input that would take hours."""

import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
import recorder_files

from cofire import InputError
from cofire_converters import ConversionError, convert, read_epochs, read_ripples, read_sleep_stages
from cofire_converters.errors import reading
from cofire_converters.text.headings import unit_in_remark
from cofire_converters.text.numerals import parse_number


def test_a_long_run_of_digits_is_looked_at_once():
    assert parse_number("23" * 500_000 + ":58") is None


def test_an_infinite_time_in_a_row_gives_no_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text(',0,1\ninf,1,"[0.5, 1.25]"\n1,2,[[2.0, 3.5, 4.0]"\n')
    with suppress(ConversionError):
        assert len(convert(path, time_unit="s").nwbfile.units)


def test_a_sheet_that_claims_a_billion_rows_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1.0, 1.1])
    book.save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<row r="1"', b'<row r="1000000000"'))
    with pytest.raises(ConversionError, match="more rows than Excel allows"):
        read_ripples(tmp_path / "b.xlsx", "s")


@pytest.mark.parametrize(
    ("header", "time", "message"),
    [
        ([-7, 8, 2, 3, 1], np.nan, "spike 1 has"),
        ([-7, 8, 2, 3, 1], -5, "spike 1 has"),
        ([-7, 8, 2, 2**31 - 1, 3], 5, "cut short"),
        ([7, 8, 2, 3, 1], 5, "not MountainSort's"),
    ],
)
def test_damaged_firings_are_refused_without_other_output(tmp_path, capsys, header, time, message):
    path = tmp_path / "firings.mda"
    path.write_bytes(np.int32(header).tobytes() + np.float64([1, time, 1]).tobytes())
    with pytest.raises(ConversionError, match=message):
        convert(path, metadata={"sampling_rate": 30_000})
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("order", "<>")
def test_an_array_of_impossible_letters_is_refused(tmp_path, order):
    rows = np.array([["1.0", "1.1"], ["2.0", "2.1"]], dtype=f"{order}U3")
    np.save(path := tmp_path / "a.npy", rows)
    assert len(read_ripples(path, "s")) == 2
    path.write_bytes(path.read_bytes()[:-4] + b"\x7f" * 4)
    with pytest.raises(ConversionError, match="is damaged"):
        read_ripples(path, "s")


def test_a_message_does_not_repeat_pages_of_a_file_or_a_library(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"unit,time ({'s' * 20_000})\n1,0.5\n2,0.7\n")
    with pytest.raises(ConversionError, match="the header") as refusal:
        convert(path)
    assert len(str(refusal.value)) < 1000
    with pytest.raises(ConversionError, match="not continuous") as refusal, reading(path, "raw"):
        raise OSError("Timestamps are not continuous.\n" + "| 1 | 2 |\n" * 10_000)
    assert len(str(refusal.value)) < 1000


def test_times_near_the_largest_number_give_no_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text("a,b,c\n-1.7e308,1.5,2.5\n1.7e308,2.5,3.5\n")
    with pytest.raises(ConversionError) as refusal:
        convert(path, time_unit="s")
    assert "overflow" not in str(refusal.value)


@pytest.mark.parametrize(
    ("sound", "spoilt", "message"), [("0.195", "1e999", "gain"), ("30000", "1e-320", "rate")]
)
def test_a_recorder_with_an_impossible_number_is_refused(tmp_path, sound, spoilt, message):
    [header] = recorder_files.open_ephys(tmp_path / "raw", 1).rglob("structure.oebin")
    header.write_text(header.read_text().replace(sound, spoilt))
    with pytest.raises(ConversionError, match=message):
        convert(recorder_files.phy(tmp_path / "phy", 1), lfp=tmp_path / "raw")


@pytest.mark.parametrize(
    "header",
    [
        "unit,time " + "(" * 120_000,
        "unit,time " + "spent awake " * 75 + "days",
        "unit,time" + "s" * 120_000,
    ],
    ids=["brackets", "words", "letters"],
)
def test_an_endless_header_is_refused_at_once_and_briefly(tmp_path, header):
    (path := tmp_path / "a.csv").write_text(f"{header}\n1,0.5\n2,0.7\n")
    with pytest.raises(ConversionError) as refusal:
        convert(path)
    assert len(str(refusal.value)) < 1500


def test_an_endless_title_is_looked_at_once():
    assert unit_in_remark("times in " + "-" * 1_000_000 + "(a") == (None, False)


@pytest.mark.parametrize("error", [ConversionError, InputError])
@pytest.mark.parametrize("name", ["(ms)" + " " * 4000, "x, " * 4000], ids=["blanks", "commas"])
def test_an_endless_name_is_quoted_briefly(error, name):
    message = str(error(f"line 7: there is no interval named {name!r}. Did you mean 'maze'?"))
    assert len(message) < 300
    assert message.endswith("...'. Did you mean 'maze'?")


def test_alf_times_that_hardly_advance_give_no_warning(tmp_path):
    samples = np.arange(1, 101)
    for name, values in {
        "times": samples * 1e-320,
        "samples": samples,
        "clusters": samples % 2,
    }.items():
        np.save(tmp_path / f"spikes.{name}.npy", values)
    assert convert(tmp_path).nwbfile.units.resolution is None


@pytest.mark.parametrize("read", [read_epochs, read_sleep_stages, read_ripples])
def test_a_file_of_an_odd_blank_and_a_comment_is_refused(tmp_path, read):
    (path := tmp_path / "a.evt").write_text("\u2028#", encoding="utf-8")
    with pytest.raises(ConversionError, match="holds no"):
        read(path)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_ripples, "1.5,1e308,1.1e308\n2.5,1e308,1.1e308\n", "days"),
        (read_ripples, "1.5,,1.7\n,2.6,2.7\n", "line"),
        (read_sleep_stages, "time,stage\n0,wake\n1.7e308,nrem\n5,rem\n", "days"),
    ],
)
def test_absurd_annotations_are_refused_without_a_warning(tmp_path, read, text, message):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(ConversionError, match=message):
        read(path, "s")
