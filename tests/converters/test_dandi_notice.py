import pytest
from nwbinspector import Importance, inspect_nwbfile_object, load_config

from cofire_converters import convert
from cofire_converters.session import Gap

RAT = {"subject_id": "r1", "species": "Rattus norvegicus", "sex": "M", "age": "P90D"}


@pytest.mark.parametrize(
    ("subject", "others", "named"),
    [
        ({}, {}, None),
        ({"age": None, "date_of_birth": "2001-01-01"}, {}, None),
        ({"age": None, "sex": None}, {}, "subject's sex, age"),
        ({"species": "rat"}, {}, "species in Latin"),
        ({"weight": "300"}, {}, "weight with its unit"),
        ({"subject_id": "a/b"}, {}, "subject_id without a slash"),
        ({}, {"session_id": "1/2"}, "session_id without a slash"),
        ({}, {"session_start_time": "2999-01-01"}, "in the past"),
    ],
)
def test_the_notice_agrees_with_dandis_checks(samples, subject, others, named):
    stated = {key: value for key, value in (RAT | subject).items() if value}
    converted = convert(samples.phy(), metadata={"subject": stated, **others})
    critical = inspect_nwbfile_object(
        converted.nwbfile, config=load_config("dandi"), importance_threshold=Importance.CRITICAL
    )
    told = [(named in text, gap) for text, gap in converted.gaps.items() if "DANDI" in text]
    assert told == [(True, Gap.ABSENT)] * bool(named)
    assert bool(list(critical)) == bool(named)
