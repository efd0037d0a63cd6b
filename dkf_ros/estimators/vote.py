"""The vote: while a majority of the sensors agree, the estimate goes with them.

Votes are counted by sensor, whatever precision each claims. If more sensors agree on another place
than on the estimate, it moves there. A sensor that the majority refutes is left out until it agrees
again. Where there is no majority, the published covariance covers every side.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.ballots import Ballots, cast
from dkf_ros.estimators.intersection import covering
from dkf_ros.estimators.locate import MOST_SIGHTINGS, LatestReadings, Solution
from dkf_ros.estimators.majority import find_majority
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.sampling import FEWEST_SAMPLES, FORGOTTEN_AFTER, Sampler, Samples, Step
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.observation import sensor_distance
from dkf_ros.models.steps import SECOND

_COUNTS_IN_A_PATIENCE = 2
# While only outvoted sensors disagree, another place is looked for at every so many counts.
_RARE_SEARCH = 4
_EMPTY: Mapping = MappingProxyType({})


class Poll(NamedTuple):
    """The vote's memory, and its latest result. Mappings are by source."""

    samples: Samples = _EMPTY
    unsampled: tuple[Step, ...] = ()  # Most steps need no count, so samples are taken late.
    outvoted: Mapping[int, int] = _EMPTY  # Since which stamp
    disputed: Mapping[int, int] = _EMPTY  # Likewise
    cover: Array | None = None  # What the published covariance gains in a dispute
    backers: int = 0  # How many sensors agree with the estimate
    young: bool = True  # No sensor has yet been sampled for a whole patience
    counted: int | None = None  # The slot of the latest count
    doubted: bool = False  # Whether a reading has been beyond its gate since then

    @property
    def latest(self) -> list[Record]:
        """Each sensor's latest record."""
        sampled = {source: samples[-1].record for source, samples in self.samples.items()}
        later = {record.source: record for step in self.unsampled for record in step.records}
        return [*(sampled | later).values()]

    def pack(self) -> list[float]:
        """Each outvoted source and since when, their count, and the backers' count."""
        pairs = [each for key in sorted(self.outvoted) for each in (key, self.outvoted[key] / 1e9)]
        return [*pairs, len(self.outvoted), self.backers]

    @classmethod
    def split_off(cls, values: Array) -> tuple[Array, "Poll"]:
        """The values before a packed poll, and that poll. Raises RefusedError."""
        if len(values) < 2 or not 0 <= values[-2] < len(values) / 2 - 1:
            raise RefusedError("wrong_size", f"its handover has {len(values)} values")
        start = len(values) - 2 - 2 * int(values[-2])
        if not (np.abs(values[start:]).max() < 2**53 and values[-1] >= 0):
            raise RefusedError("malformed", "its handover has an impossible vote")
        pairs = values[start:-2].reshape(-1, 2).tolist()
        outvoted = {int(source): int(since * 1e9) for source, since in pairs}
        return values[:start], cls(outvoted=outvoted, backers=int(values[-1]))


class Count(NamedTuple):
    poll: Poll
    moved: Belief | None = None  # In place of the estimate
    slack: Array | None = None  # To add to its covariance, as a wrong sensor has had a share in it
    lost_since: int | None = None  # If the readings since then leave several places to move to


class Vote:
    def __init__(self, model: MotionModel, prior: Belief, patience: int) -> None:
        """`patience` is in nanoseconds."""
        self._model, self._patience = model, patience
        self._sampler = Sampler(model, patience)
        self._count_slot = max(patience // _COUNTS_IN_A_PATIENCE, 1)
        self._velocities = list(model.velocities)
        self._prior_velocity = prior.mean[self._velocities]
        self._prior_speeds = prior.covariance[self._velocities, self._velocities]

    def noted(self, poll: Poll, step: Step, *, doubted: bool) -> Poll:
        """After a step with records. `doubted`: one of them had a large innovation."""
        poll = Poll(poll.samples, (*poll.unsampled, step), *poll[2:])
        if poll.young:
            # A vague estimate doubts nothing, so each sensor's first word on it is counted.
            known, poll = len(poll.samples), self._sampled(poll, step.end)
            doubted |= len(poll.samples) > known
        return poll._replace(doubted=True) if doubted else poll

    def _sampled(self, poll: Poll, now: int) -> Poll:
        samples = self._sampler.extended(poll.samples, poll.unsampled, now)
        outvoted = {
            source: since
            for source, since in poll.outvoted.items()
            if source in samples or now - since < FORGOTTEN_AFTER
        }
        return poll._replace(samples=samples, unsampled=(), outvoted=outvoted)

    def restarted(self, poll: Poll, records: Iterable[Record], estimate: Belief, now: int) -> Poll:
        """The estimate has been found anew from these records."""
        return Poll(self._sampler.afresh(records, estimate, now), outvoted=poll.outvoted)

    def is_due(self, poll: Poll, now: int) -> bool:
        """Once in a patience, more often while there are doubts, and at once if it is young."""
        if poll.counted is None or (poll.young and poll.doubted):
            return True
        slots = 1 if poll.doubted or poll.outvoted or poll.disputed else _COUNTS_IN_A_PATIENCE
        return now // self._count_slot // slots != poll.counted // slots

    def count(self, poll: Poll, estimate: Belief, now: int) -> Count:
        """`estimate` is of the model's states at `now`."""
        poll = self._sampled(poll, now)
        young = not any(map(self._sampler.is_seasoned, poll.samples.values()))
        slot = now // self._count_slot
        counted = poll._replace(young=young, counted=slot, doubted=False)
        gated = any(samples[-1].record.gate for samples in poll.samples.values())
        if not ((gated or poll.doubted) and (voters := self._sampler.voters(poll.samples, now))):
            return Count(counted._replace(disputed=_EMPTY, cover=None, backers=0))
        ballots = cast([*voters.values()], self._model)
        known = poll.outvoted if slot % _RARE_SEARCH or slot == poll.counted else {}
        contested = any(
            (self._sampler.is_seasoned(samples) and not backs) or young
            for (source, samples), backs in zip(voters.items(), ballots.backs, strict=True)
            if source not in known
        )
        moved = None
        if contested and (found := self._rival(voters, ballots, estimate, now, young, known)):
            vague, rival = found
            if rival.is_ambiguous:
                since = min(samples[-1].record.stamp for samples in voters.values())
                return Count(Poll(), vague, lost_since=since)
            moved = self._unsure_of_speed(rival.belief, estimate)
            voters = self._sampler.afresh((each[-1].record for each in voters.values()), moved, now)
            counted = counted._replace(samples=voters, young=True)
            ballots = cast([*voters.values()], self._model)
        if not gated:
            return Count(counted, moved)
        return self._judge(counted, voters, ballots, now)._replace(moved=moved)

    def _rival(
        self,
        voters: Samples,
        ballots: Ballots,
        estimate: Belief,
        now: int,
        young: bool,
        known: Container[int],
    ) -> tuple[Belief, Solution] | None:
        """A place on which more sensors' latest readings agree than on the estimate, if any.

        Before it comes the estimate, made so vague that it allows that place. None is sought if
        only `known` sources dissent.
        """
        histories = [*voters.values()][:MOST_SIGHTINGS]
        latest = [samples[-1].record for samples in histories]
        sightings = LatestReadings(self._model, latest, now)
        # A sensor backs the estimate until both its ballot and its latest reading have turned.
        backs = sightings.agreeing(estimate)
        for index, samples in enumerate(histories):
            backs[index] |= ballots.backs[index] and not (young and len(samples) == 1)
            backs[index] |= not (young or self._sampler.is_seasoned(samples))
        dissenting = [
            record
            for record, backing in zip(latest, backs, strict=True)
            if not backing and (record.gate or not record.observation.is_linear)
        ]
        if all(record.source in known for record in dissenting):
            return None
        vague = self._loosened(estimate, dissenting, young)
        rival = sightings.solve(vague)
        return (vague, rival) if rival.agreeing.sum() > backs.sum() else None

    def _loosened(self, estimate: Belief, dissenting: Sequence[Record], young: bool) -> Belief:
        """Free in all that these readings see, and free to stand still.

        What a young estimate has learnt of the velocity was only its way out of a wrong place.
        """
        mean, covariance, velocities = *map(np.copy, estimate), self._velocities
        if young:
            mean[velocities] = self._prior_velocity
            speeds = np.maximum(covariance[velocities, velocities], self._prior_speeds)
            covariance[velocities] = covariance[:, velocities] = 0
            covariance[velocities, velocities] = speeds
        else:
            covariance[velocities, velocities] += mean[velocities, 0] ** 2
        return Belief(mean, covariance + sum(self._slack(estimate, each) for each in dissenting))

    def _unsure_of_speed(self, rival: Belief, estimate: Belief) -> Belief:
        """The target got there somehow, perhaps within the patience."""
        way = self._model.position_rows @ (rival.mean - estimate.mean)
        squared_speed = np.vdot(way, way) * (SECOND / max(self._patience, SECOND)) ** 2
        covariance, velocities = rival.covariance.copy(), self._velocities
        covariance[velocities, velocities] += np.minimum(squared_speed, self._prior_speeds)
        return Belief(rival.mean, covariance)

    def _slack(self, estimate: Belief, record: Record) -> Array:
        observation, rows = record.observation, self._model.position_rows
        if observation.is_linear:
            miss = observation.values - observation.geometry @ estimate.mean
            back = np.linalg.pinv(observation.geometry)
            return 4 * np.vdot(miss, miss) * back @ back.T
        position = rows @ estimate.mean
        reach = np.linalg.norm(position - observation.geometry)
        return (reach + sensor_distance(observation, position)) ** 2 * rows.T @ rows

    def _judge(self, poll: Poll, voters: Samples, ballots: Ballots, now: int) -> Count:
        outcome = find_majority(ballots, np.array([key in poll.outvoted for key in voters]))
        outvoted = {key: since for key, since in poll.outvoted.items() if key not in voters}
        disputed = {}
        for index, (source, samples) in enumerate(voters.items()):
            on_trial = source in poll.outvoted and len(samples) < FEWEST_SAMPLES
            if outcome.disputed[index]:
                disputed[source] = poll.disputed.get(source, now)
            elif samples[-1].record.gate and (outcome.outvoted[index] or on_trial):
                outvoted[source] = poll.outvoted.get(source, now)
        slack = None
        if outvoted.keys() - poll.outvoted.keys():
            slack = outcome.correction @ outcome.correction.T
        cover = None
        if disputed:
            cover = covering(np.array(outcome.alternatives), self._model.position_rows)
        backers = int(outcome.agreeing.sum())
        poll = poll._replace(outvoted=outvoted, disputed=disputed, cover=cover, backers=backers)
        return Count(poll, slack=slack)
