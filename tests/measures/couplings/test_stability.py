import numpy as np
import pytest
from measures.sleep_recordings import planted, planted_fits, real_fits
from scipy.stats import norm

import cofire
from cofire.measures.couplings.changes import Couplings
from cofire.measures.couplings.stability import group_stability
from cofire.pipeline.analyses.potentiation import ANALYSIS


def epochs_with(*blocks):
    errors, J = 0.1 * (1 - np.eye(8)), np.zeros((8, 8))
    for units, coupling in blocks:
        J[np.ix_(units, units)] = coupling
    np.fill_diagonal(J, 0)
    return [Couplings(0 * J, errors), Couplings(J, errors), Couplings(J, errors)]


def test_a_pair_is_in_the_group_as_often_as_it_is_reliable_in_both_epochs():
    drawn = group_stability(epochs_with(([0, 1], 0.35)), 3.0, 0.22, 500, seed=0)
    assert drawn["group_frequency"][:2] == pytest.approx(norm.cdf(0.5) ** 2, abs=0.07)
    assert drawn["size_aware_frequency"][2:].max() < 0.02
    assert not drawn["group_ambiguous"]


@pytest.mark.parametrize(("rival", "ambiguous"), [(0.98, True), (0.6, False)])
def test_two_groups_of_like_strength_are_too_close(rival, ambiguous):
    epochs = epochs_with(([0, 1, 2], 1.0), ([3, 4, 5], rival))
    drawn = group_stability(epochs, 3.0, 0.22, 300, seed=0)
    assert drawn["eigenvalue_gap"] == pytest.approx(2 * (1 - rival))
    # Six terms, each the difference of two couplings, weigh 2/3 each.
    assert drawn["eigenvalue_gap_sd"] == pytest.approx(2 / 3 * np.sqrt(12) * 0.1, rel=0.15)
    assert drawn["group_ambiguous"] == ambiguous
    assert (drawn["group_frequency"][3] > 0.2) == ambiguous


def test_a_planted_group_is_firm():
    result = cofire.potentiation([], fits=planted_fits())
    assert result.unit_ids[result.group_frequency > 0.5].tolist() == planted().group.tolist()
    assert (result.group_ambiguous, result.warnings) == (False, ())
    assert cofire.potentiation([], fits=planted_fits(), n_resamples=0).group_frequency is None


def test_a_real_group_of_one_weak_pair_is_called_uncertain(pfc6_recording):
    result = cofire.potentiation([], fits=real_fits(pfc6_recording("201229")))
    assert result.group_frequency.max() < 0.9
    for text in (result.summary(), result.warnings[0], ANALYSIS.finding(result)):
        assert "too close to name one group" in text
