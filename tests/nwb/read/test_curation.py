import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndx_cofire.curation import Author, Kind, Labels, author_of, decide, label_column

WORDS = {"Good": Kind.CELL, "MUA": Kind.MULTI_UNIT, "NON-SOMA": Kind.NOT_A_CELL, "odd": None}


@given(st.lists(st.tuples(st.sampled_from(Author), st.lists(st.sampled_from(list(WORDS))))))
def test_the_strictest_word_of_the_highest_author_decides(columns):
    right = Kind.UNKNOWN
    for author in Author:
        said = [WORDS[w] for by, words in columns if by == author for w in words if WORDS[w]]
        right = max(said, default=right)
    notices = []
    [decision] = decide([Labels("x", [words], by) for by, words in columns], 1, notices)
    assert decision.kind == right
    assert bool(notices) == any("odd" in words for _, words in columns)


@pytest.mark.parametrize(
    ("author", "names"),
    [
        (Author.PERSON, "quality cluster_group curation_label tags phy_label"),
        (Author.PIPELINE, "bc_unitType bombcell_label unitrefine_label classifier_label label"),
        (Author.SORTER, "KSLabel ks2_label kilosort_quality"),
        (None, "snr electrode_group place_field_quality source_name"),
    ],
)
def test_a_columns_name_tells_its_author(author, names):
    assert {author_of(name) for name in names.split()} == {author}


@pytest.mark.parametrize(
    ("name", "values", "left_out"),
    [
        ("quality", ["unsorted", "excellent"], []),
        ("unit_type", ["unsorted", "single unit", "event"], [0, 2]),
        ("label", ["['noise', 'accept']", "TT1_noise"], [0]),
        ("place_field_quality", ["bad", "noise"], [1]),
        ("is_rejected", [0, 1], [1]),
    ],
)
def test_what_is_no_cell(name, values, left_out):
    decisions = decide([label_column(name, values)], len(values), [])
    assert [row for row, each in enumerate(decisions) if each.kind is Kind.NOT_A_CELL] == left_out
