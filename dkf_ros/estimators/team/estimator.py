"""One joint filter over a team's robots, its unknown landmarks and its targets."""

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.record import Encoded
from dkf_ros.estimators.team import records as codec
from dkf_ros.estimators.team.joining import hold, join, links, still_held
from dkf_ros.estimators.team.joint import COMMON_FRAME, Joint, Role, empty_joint
from dkf_ros.estimators.team.merging import merge
from dkf_ros.estimators.team.reckoning import Leg, coast, drive, poses_at
from dkf_ros.estimators.team.records import UNJOINED, UNKNOWN_NAME, Basis, Odometry, Sighting
from dkf_ros.estimators.team.state import Events, TeamState, pack_state, unpack_state
from dkf_ros.estimators.team.targets import TargetModel, sight
from dkf_ros.estimators.team.ties import Tie, bundled, instant_of
from dkf_ros.estimators.team.update import update
from dkf_ros.models.gaussian import Belief, is_sound
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.team import MOST_ROBOTS, MOST_UNKNOWN_LANDMARKS, Team
from dkf_ros.models.tracks import SINGLE_TARGET, Targets, Tracks

_LEAST_VARIANCE = 1e-10  # Of a pose that defines its frame, so that the joint can be inverted
_NOT_EXPECTED = np.zeros(0)

Legs = Mapping[str, Sequence[Leg]]  # Each robot's of one step, or else its last


class TeamEstimator(Estimator[TeamState]):
    def __init__(self, team: Team, model: MotionModel, prior: Belief, targets: Targets) -> None:
        self._team, self._targets, self._period = team, targets, model.period_ns
        self.target_model = TargetModel(model, prior)
        self._nobody = TeamState(empty_joint(model.size))
        self._published: tuple[TeamState, Tracks] | None = None

    def start(self, belief: Belief | None = None) -> TeamState:
        """With nobody. A robot's next odometry says where it started, and how far it has come."""
        return self._nobody

    def advance(
        self,
        state: TeamState,
        step: int,
        records: Sequence[Odometry | Sighting],
        until: int | None = None,
    ) -> TeamState:
        odometry = [each for each in records if isinstance(each, Odometry)]
        state, legs = self.predict(state, step, odometry, until)
        ties, unknown = self._tie([each for each in records if isinstance(each, Sighting)], legs)
        state = self._correct(
            state._replace(events=Events(tuple(records), unknown=unknown)), step, ties
        )
        if state.held:
            joint = join(state.joint, state.held, state.legs, state.stamp, self._period)
            state = state._replace(joint=joint)
        if not is_sound(Belief(*state.joint[1:])):
            raise np.linalg.LinAlgError("the team's joint belief has overflowed")
        return state

    def predict(
        self, state: TeamState, step: int, odometry: Sequence[Odometry], until: int | None = None
    ) -> tuple[TeamState, Legs]:
        legs = {name: [leg] for name, leg in state.legs.items()}
        for each in odometry:
            last = legs[each.robot][-1].odometry if each.robot in legs else None
            if last is None or each.run > last.run:
                state = _begin_run(state, each)
                legs = {name: legs.get(name, []) for name in state.legs}
                legs[each.robot] = [state.legs[each.robot]]
            elif each.run == last.run and each.stamp > last.stamp:
                legs[each.robot].append(legs[each.robot][-1].then(each))
        moving = [(own[0].odometry, own[-1].odometry) for own in legs.values() if len(own) > 1]
        stamp = step * self._period if until is None else until
        joint, heard = drive(state.joint, moving), state.heard
        if heard:
            heard = {
                name: heard[name]
                for name in joint.variables.names(Role.TARGET)
                if step - heard[name] <= self._targets.silence and name not in legs
            }
            joint = joint.without((Role.TARGET, name) for name in state.heard if name not in heard)
            joint = coast(joint, self.target_model.transition(state.stamp, stamp))
        latest = {name: own[-1] for name, own in legs.items()}
        held = still_held(state.held, joint.variables, latest, stamp)
        return TeamState(joint, stamp, latest, heard, state.founder, held), legs

    def _tie(self, sightings: list[Sighting], legs: Legs) -> tuple[list[Tie], tuple[Sighting, ...]]:
        """Those that can be used, and those of unknown names. A silent robot's are neither."""
        team, ties, unknown = self._team, [], []
        for sighting in sightings:
            name, stamp, observer = sighting.subject, sighting.stamp, sighting.observer
            own = instant_of(legs[observer], stamp) if observer in legs else None
            if observer and own is None:
                continue
            if name in team.landmarks:
                ties.append(Tie(sighting, (Role.LANDMARK, name), own, None, team.landmarks[name]))
            elif name in legs or name in team.robots:
                if name in legs and name != observer and (seen := instant_of(legs[name], stamp)):
                    ties.append(Tie(sighting, (Role.ROBOT, name), own, seen))
            elif self._targets.type == "single":
                ties.append(Tie(sighting, (Role.TARGET, SINGLE_TARGET), own))
            elif self._targets.type == "tagged" and name:
                ties.append(Tie(sighting, (Role.TARGET, name), own))
            else:
                unknown.append(sighting)
        return ties, tuple(unknown)

    def _correct(self, state: TeamState, step: int, ties: list[Tie]) -> TeamState:
        if state.founder and not all(tie.observer_then for tie in ties):
            # A reading in the scenario's frame shows that this is not the founder's after all.
            state = state._replace(joint=state.joint.adrift(), heard={}, founder="")
        usable: list[Tie] = []
        waiting: list[Tie] = []
        of_targets: dict[str, list[Tie]] = {}
        for tie in ties:
            own, other = tie.frames(state.joint.variables)
            if tie.subject[0] != Role.TARGET:
                (usable if own == other else waiting).append(tie)
            elif own == COMMON_FRAME:
                of_targets.setdefault(tie.subject[1], []).append(tie)
                waiting += [] if tie.gives_point else [tie]
        joint, held, heard = state.joint, hold(state.held, waiting), dict(state.heard)
        places, excess = {}, []
        for name, seen in sorted(of_targets.items()):
            if name not in heard and len(heard) >= self._targets.max_tracks:
                excess += [tie.sighting for tie in seen]
                continue
            joint, place = sight(joint, self.target_model, seen, held, state.legs, state.stamp)
            if place is not None:
                places[name], heard[name] = place, step
                usable += seen
        events = state.events._replace(excess=tuple(excess))
        if usable:
            near = joint.mean.copy()
            for name, place in places.items():
                near[joint.variables.columns[Role.TARGET, name][:2]] = place
            bundles = bundled(usable, joint.variables, state.legs, state.stamp)
            joint, judged = update(joint, bundles, near)
            events = events._replace(judged=tuple(judged))
        return state._replace(joint=joint, held=held, heard=heard, events=events)

    def belief(self, state: TeamState) -> Tracks:
        # The nodes of one process ask in turn, and mostly of one state.
        if self._published is None or self._published[0] is not state:
            self._published = state, self._tracks(state)
        return self._published[1]

    def _tracks(self, state: TeamState) -> Tracks:
        joint, model = state.joint, self.target_model
        frames = joint.variables.frames
        joined = tuple(n for n in joint.variables.names(Role.ROBOT) if not frames[Role.ROBOT, n])
        robots = Tracks(joined, *poses_at(joint, state.legs, joined, state.stamp))
        names = joint.variables.names(Role.TARGET)
        targets = Tracks.of({name: model.published(joint, name) for name in names}, model.size)
        return Tracks(targets.names, targets.means, targets.covariances, robots)

    def verdicts(self, state: TeamState, sources: Container[int]) -> Iterator[Verdict]:
        events, told = state.events, set()
        for ties, normalized, weights in events.judged:
            for index, (sighting, *_) in enumerate(ties):
                if sighting.source in sources:
                    told.add(id(sighting))
                    yield Verdict(
                        sighting.source, sighting.stamp, normalized[index], float(weights[index])
                    )
        for record in events.records:
            if record.source not in sources or id(record) in told:
                continue
            verdict = Verdict(record.source, record.stamp, _NOT_EXPECTED, 1.0)
            if isinstance(record, Odometry):
                reason = _why_unjoined(state, record.robot)
                yield verdict._replace(problem=(UNJOINED, reason)) if reason else verdict
            elif any(record is each for each in events.unknown):
                yield verdict._replace(weight=0.0, problem=(UNKNOWN_NAME, record.subject))
            elif any(record is each for each in events.excess):
                yield Verdict.of_excess(record.source, record.stamp)
            else:
                yield verdict

    def merge(self, own: TeamState, theirs: TeamState) -> TeamState:
        merged = merge(own, theirs)
        fits = all(len(merged.joint.variables.names(r)) <= n for r, n in self._limits.items())
        return merged if fits else own

    @property
    def _limits(self) -> dict[Role, int]:
        # Each side of a split may have as many targets as are allowed.
        most = MOST_ROBOTS, MOST_UNKNOWN_LANDMARKS, 2 * self._targets.max_tracks
        return dict(zip(Role, most, strict=True))

    def pack(self, state: TeamState) -> Array:
        return pack_state(state)

    def unpack(self, values: Array) -> TeamState:
        return unpack_state(values, self.target_model.size, self._limits)

    def encode(self, record: Odometry | Sighting) -> Encoded:
        return codec.encode(record)

    def decode(self, encoded: Encoded) -> Odometry | Sighting:
        return codec.decode(encoded)


def _begin_run(state: TeamState, odometry: Odometry) -> TeamState:
    """A robot that is new, has restarted, or has been told its pose. The joint forgets it first."""
    robot, basis, legs, founder = odometry.robot, odometry.basis, dict(state.legs), state.founder
    is_new, gone = robot not in legs, [robot]
    if is_new and len(legs) >= MOST_ROBOTS:
        gone.append(min(legs, key=lambda name: (legs[name].odometry.stamp, name)))
        del legs[gone[-1]]
    joint: Joint = state.joint.without((Role.ROBOT, name) for name in gone)
    founds = basis == Basis.FOUNDER and not joint.variables.within(COMMON_FRAME)
    starts = is_new and basis == Basis.START
    if founds:
        founder = robot
    elif starts and founder:
        joint, founder = joint.adrift(), ""
    frame = COMMON_FRAME if founds or starts or basis == Basis.SET else joint.variables.new_frame
    covariance = odometry.covariance * (frame == COMMON_FRAME) + _LEAST_VARIANCE * np.eye(3)
    joint = joint.adding((Role.ROBOT, robot), frame, np.array(odometry.pose), covariance)
    legs[robot] = Leg(odometry, on_trust=founds or starts)
    return state._replace(joint=joint, legs=legs, founder=founder)


def _why_unjoined(state: TeamState, robot: str) -> str:
    """Empty if it has joined the common frame."""
    variables = state.joint.variables
    if not (frame := variables.frames.get((Role.ROBOT, robot))):
        return ""
    if (COMMON_FRAME, frame) not in links(state.held, variables):
        return (
            "nothing has tied it to that frame. It must see a known "
            "landmark, see or be seen by a robot that has joined, or be given its pose"
        )
    return (
        "its sightings do not yet decide where it is and which way it faces. It must drive on a "
        "curve, or see something else as well"
    )
