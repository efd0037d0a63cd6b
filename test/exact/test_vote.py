"""The parts of the vote, and of merging two beliefs, each by itself."""

import numpy as np
import pytest
from builders import scenario
from numpy.testing import assert_allclose

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.estimator import AnonymousTargets
from dkf_ros.estimators.anonymous.tracker import MultiTargetTracker
from dkf_ros.estimators.ballots import Sample, cast
from dkf_ros.estimators.intersection import intersect
from dkf_ros.estimators.locate import LatestReadings
from dkf_ros.estimators.majority import find_majority
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.estimators.tagged import Tag, TaggedTargets, Tags
from dkf_ros.estimators.vote import Poll
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.observation import Observation
from dkf_ros.models.tracks import Targets
from dkf_ros.protocol.estimation import estimator_of

SETTING = scenario(filter={"type": "flooding"}).setting
MODEL, STEP = SETTING.model, SETTING.model.period_ns
HERE = np.array([3.0, -2.0])
ESTIMATE = Belief(np.r_[HERE, 0, 0][:, None], 1e-4 * np.eye(4))
ANCHORS = np.array([[11.0, 2], [4, 9], [-6, 5], [-5, -7], [2, -12], [10, -9]])


def fix(source, place, deviation=0.1, stamp=STEP, **more):
    seen = Observation("linear", np.c_[place], deviation**2 * np.eye(2), np.eye(2, 4))
    return Record(stamp, source, seen, 0.999, **more)


def ranged(source, anchor, error=0.0, deviation=0.1):
    value = np.array([[np.linalg.norm(HERE - anchor) + error]])
    seen = Observation("range", value, np.array([[deviation**2]]), np.c_[[*anchor, 0]])
    return Record(STEP, source, seen, 0.999)


def outcome(records, outvoted=()):
    ballots = cast([[Sample(record, ESTIMATE, STEP)] * 9 for record in records], MODEL)
    return find_majority(ballots, np.isin(range(len(records)), outvoted))


def test_a_ballot_is_the_median_whatever_a_few_wild_readings_say():
    errors = [[0.3, -0.1]] * 6 + [[50, 70], [-90, 20], [40, -60]]
    ballots = cast([[Sample(fix(0, HERE + each), ESTIMATE, STEP) for each in errors]], MODEL)
    offset = np.linalg.lstsq(ballots.rows[0], ballots.residuals[0], rcond=None)[0]
    assert_allclose(offset[:, 0], [0.3, -0.1, 0, 0], atol=1e-12)
    assert ballots.backs.all()


def test_a_reading_inside_a_step_is_held_to_where_the_target_was_then():
    fast = Belief(np.r_[HERE, 30, -20][:, None], ESTIMATE.covariance)
    record = fix(0, HERE - 0.04 * np.array([30, -20]), stamp=STEP - 40_000_000)
    assert_allclose(cast([[Sample(record, fast, STEP)]], MODEL).residuals, 0, atol=1e-9)


@pytest.mark.parametrize("deviation", [0.02, 1e-3])
def test_a_precise_sensor_that_holds_the_estimate_is_outvoted_by_the_vague_ones(deviation):
    truth = np.add(HERE, [0.21, -0.17])
    found = outcome([fix(0, HERE, deviation), *(fix(n, truth) for n in range(1, 5))])
    assert found.outvoted.tolist() == [True, False, False, False, False]
    assert_allclose(found.correction[:2, 0], truth - HERE, atol=1e-9)
    assert not found.disputed.any()


def test_a_sensor_may_err_by_its_own_noise_for_good():
    records = [fix(0, HERE + np.array([0.2, 0.2])), *(fix(n, HERE, 0.01) for n in range(1, 5))]
    assert not outcome(records).outvoted.any()


def test_an_outvoted_sensor_must_come_closer_than_it_took_to_outvote_it():
    def is_out(error, before):
        records = [fix(0, HERE + error * np.array([0.6, 0.8])), *(fix(n, HERE) for n in (1, 2, 3))]
        return outcome(records, [0] * before).outvoted[0]

    assert [is_out(0.36, False), is_out(0.36, True), is_out(0.2, True)] == [False, True, False]


def test_two_wrong_ranges_among_six_are_both_outvoted():
    errors = [0, 4, 0, 0, -3, 0]
    found = outcome([ranged(n, ANCHORS[n], errors[n]) for n in range(6)])
    assert np.flatnonzero(found.outvoted).tolist() == [1, 4]


@pytest.mark.parametrize(
    "records",
    [
        [fix(0, HERE), fix(1, HERE + np.array([2, 1]))],
        [*(fix(n, HERE) for n in (0, 1)), *(fix(n, HERE + np.array([2, 1])) for n in (2, 3))],
        [ranged(0, ANCHORS[0], 3), ranged(1, ANCHORS[1]), ranged(2, ANCHORS[3])],
    ],
    ids=["one against one", "two against two", "three ranges"],
)
def test_with_no_majority_nobody_is_outvoted(records):
    found = outcome(records)
    assert found.disputed.all()
    assert not found.outvoted.any()
    assert max(np.linalg.norm(each) for each in found.alternatives) > 2


@pytest.mark.parametrize("wrong", range(6))
def test_a_lost_target_is_found_where_most_ranges_meet(wrong):
    records = [ranged(n, ANCHORS[n]) for n in range(6)]
    records[wrong] = ranged(wrong, ANCHORS[wrong], 6, deviation=1e-3)
    prior = Belief(np.c_[[60.0, 45, 0, 0]], np.diag([100.0, 100, 4, 4]))
    found = LatestReadings(MODEL, records, STEP).solve(prior)
    assert_allclose(found.belief.mean[:2, 0], HERE, atol=0.02)
    assert np.flatnonzero(~found.agreeing).tolist() == [wrong]
    assert not found.is_ambiguous


def track(place, variance, backers):
    belief = Belief(np.r_[place, 0, 0][:, None], variance * np.eye(4))
    return estimator_of(SETTING).start(belief)._replace(poll=Poll(backers=backers))


def test_of_two_contradicting_beliefs_the_one_with_more_backers_wins():
    merge = estimator_of(SETTING).merge
    sure, backed = track([5, 4], 1e-6, 1), track([0, 1], 0.01, 5)
    assert merge(sure, backed) is merge(backed, sure) is backed


def test_with_equally_many_backers_both_sides_get_one_belief_that_allows_both():
    merge = estimator_of(SETTING).merge
    one, other = track([5, 4], 1e-6, 1), track([0, 1], 0.01, 1)
    mean, covariance = merge(one, other).belief
    assert_allclose(merge(other, one).belief.covariance, covariance)
    for each in (one, other):
        apart = each.belief.mean - mean
        assert apart.T @ np.linalg.solve(covariance, apart) < 1


def test_a_handover_carries_the_vote():
    estimator = estimator_of(SETTING)
    poll = Poll(outvoted={2**47 + 5: 3 * STEP}, backers=4)
    packed = estimator.pack(track(HERE, 1, 0)._replace(poll=poll))
    assert estimator.unpack(packed).poll == poll
    for place, value in ((-1, -1), (-1, np.nan), (-2, 400), (-2, 2), (-3, np.inf)):
        spoilt = packed.copy()
        spoilt[place] = value
        with pytest.raises(RefusedError):
            estimator.unpack(spoilt)


def test_the_intersection_weighs_the_means_as_it_weighs_the_information():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    own = Belief(np.c_[[1.0, 2]], turn @ np.diag([1.0, 9]) @ turn.T)
    theirs = Belief(np.c_[[2.0, 0.5]], turn @ np.diag([3.0, 1.5]) @ turn.T)
    mine, other = (np.linalg.inv(each.covariance) for each in (own, theirs))
    share = max(np.linspace(0, 1, 11), key=lambda w: np.linalg.det((1 - w) * mine + w * other))
    covariance = np.linalg.inv((1 - share) * mine + share * other)
    assert share not in (0, 0.5, 1)
    merged = intersect(own, theirs, 2)
    assert_allclose(merged.covariance, covariance)
    vector = (1 - share) * mine @ own.mean + share * other @ theirs.mean
    assert_allclose(merged.mean, covariance @ vector)


def tagged():
    return TaggedTargets(estimator_of(SETTING), 4, Targets("tagged", 50, 10))


@pytest.mark.parametrize("variances", [(1, 2), (2, 1)])
@pytest.mark.parametrize("heard", [(3, 8), (8, 3)])
def test_a_merged_tag_was_heard_when_either_node_last_heard_it(variances, heard):
    own, theirs = (
        Tags({"a": Tag(track(HERE, variance, 0), step)})
        for variance, step in zip(variances, heard, strict=True)
    )
    assert tagged().merge(own, theirs).tags["a"].heard == 8


@pytest.mark.parametrize("anonymous", [False, True])
def test_only_a_numerical_failure_drops_a_track_and_it_is_counted(monkeypatch, anonymous):
    estimator, records = tagged(), [fix(0, HERE, target="a")]
    if anonymous:
        estimator, records = AnonymousTargets(MODEL, SETTING.prior, Targets("anonymous", 5, 9)), []

    def advance_with(error):
        def fail(*_):
            raise error

        monkeypatch.setattr(MultiTargetTracker if anonymous else SingleTarget, "advance", fail)
        return estimator.advance(estimator.start(), 1, records)

    assert estimator.failures(advance_with(np.linalg.LinAlgError())) == 1
    with pytest.raises(ValueError, match="a slip"):
        advance_with(ValueError("a slip"))
