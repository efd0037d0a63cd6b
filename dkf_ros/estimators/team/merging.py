"""Two states of one step as one, after the team has been apart for longer than the window."""

import numpy as np

from dkf_ros.estimators.team.joint import COMMON_FRAME, Joint, Key, Role, Variables
from dkf_ros.estimators.team.reckoning import Leg, drive
from dkf_ros.estimators.team.records import Basis
from dkf_ros.estimators.team.state import TeamState
from dkf_ros.models.linalg import Array, inverse_root, symmetrize
from dkf_ros.models.sensors.tangent import wrap

_SHARES = np.linspace(0, 1, 21)
# To shrink the covariance's determinant by less than this share for each value is not worth running
# the whole window again.
_LEAST_GAIN = 0.01


def merge(own: TeamState, theirs: TeamState) -> TeamState:
    """Gives one of the two itself, where the other has nothing to add."""
    if not (own.legs and theirs.legs):
        return theirs if theirs.legs else own
    founder, mine, other = _in_one_frame(own, theirs)
    common, share = _common_frame(mine, other)
    joint = common
    for side in (mine, other):  # Frames that have yet to join are taken whole, from either.
        rest, offset = side.without(joint.variables.frames), joint.variables.new_frame
        numbers = {old: old + offset for old in rest.variables.frames.values()}
        joint = joint.beside(rest.reframed(numbers))
    for state, side, whole_share in ((own, mine, 0), (theirs, other, 1)):
        is_best = share in (whole_share, None) and state.founder == founder
        if is_best and _outline(state.joint) == _outline(side) == _outline(joint):
            return state
    legs = {name: _later_leg(name, own, theirs) for name in joint.variables.names(Role.ROBOT)}
    heard = {
        name: max(state.heard[name] for state in (own, theirs) if name in state.heard)
        for name in joint.variables.names(Role.TARGET)
    }
    return TeamState(joint, max(own.stamp, theirs.stamp), legs, heard, founder, own.held)


def _outline(joint: Joint) -> dict[Key, bool]:
    """Its variables, and whether each has joined."""
    return {key: frame == COMMON_FRAME for key, frame in joint.variables.frames.items()}


def _in_one_frame(own: TeamState, theirs: TeamState) -> tuple[str, Joint, Joint]:
    """The founder whose frame stands, and both joints. The scenario's own frame has no founder, and
    so comes first."""
    sides = [(own.founder, _caught_up(own, theirs)), (theirs.founder, _caught_up(theirs, own))]
    standing = [founder for founder, joint in sides if joint.variables.within(COMMON_FRAME)]
    first = min(standing, default=own.founder)
    mine, other = (joint if founder == first else joint.adrift() for founder, joint in sides)
    return first, mine, other


def _later_leg(robot: str, own: TeamState, theirs: TeamState) -> Leg:
    legs = (state.legs[robot] for state in (own, theirs) if robot in state.legs)
    leg = max(legs, key=lambda leg: (leg.odometry.run, leg.odometry.stamp))
    is_stale = _is_stale(robot, own, theirs) or _is_stale(robot, theirs, own)
    return leg._replace(on_trust=False) if is_stale else leg


def _is_stale(robot: str, state: TeamState, other: TeamState) -> bool:
    """Whether it was placed at its start by a state that did not know that it had run before."""
    leg, before = state.legs.get(robot), other.legs.get(robot)
    if leg is None or before is None or not leg.on_trust:
        return False
    others = set(other.joint.variables.within(COMMON_FRAME)) - {(Role.ROBOT, robot)}
    if leg.odometry.basis == Basis.FOUNDER and not others:  # Nothing is left of its old frame.
        return False
    run, other_run = leg.odometry.run, before.odometry.run
    return other_run < run or (other_run == run and not before.on_trust)


def _caught_up(state: TeamState, other: TeamState) -> Joint:
    """The state's joint, with each robot at the later odometry of the two."""
    joint, pairs = (
        state.joint,
        [
            (leg.odometry, other.legs[name].odometry)
            for name, leg in state.legs.items()
            if name in other.legs
        ],
    )
    if stale := [name for name in state.legs if _is_stale(name, state, other)]:
        if any(leg.on_trust for name, leg in state.legs.items() if name not in stale):
            for key in ((Role.ROBOT, name) for name in stale):
                joint = joint.without([key]).adding(
                    key, joint.variables.new_frame, *joint.marginal(key)
                )
        else:
            joint = joint.adrift()
    joint = joint.without((Role.ROBOT, own.robot) for own, later in pairs if own.run < later.run)
    behind = [
        (own, later) for own, later in pairs if own.run == later.run and own.stamp < later.stamp
    ]
    return drive(joint, behind)


def _common_frame(mine: Joint, other: Joint) -> tuple[Joint, float | None]:
    """All that either has in the common frame, and the other's share in what both have.

    What only one has keeps its relation to the rest of that one.
    """
    sides = [side.only(side.variables.within(COMMON_FRAME)) for side in (mine, other)]
    shared = [key for key in sides[0].variables.frames if key in sides[1].variables.frames]
    if not shared:
        return sides[0].beside(sides[1]), None
    fused, share = intersect(*(side.only(shared) for side in sides))
    variables = Variables(
        sides[0].variables.frames | sides[1].variables.frames, mine.variables.target_size
    )
    mean, covariance = np.zeros(variables.size), np.zeros((variables.size, variables.size))
    follows = np.zeros((variables.size, len(fused.mean)))
    for side in sides:
        both, columns = side.variables.indices(shared), variables.indices(side.variables.frames)
        change = _difference(fused, side.mean[both])
        met = side.moved(_regression(side, both) @ change)
        gain = _regression(met, both)
        mean[columns], follows[columns] = met.mean, gain
        covariance[np.ix_(columns, columns)] += met.covariance - gain @ met.covariance[both]
    covariance += follows @ fused.covariance @ follows.T
    return Joint(variables, mean, symmetrize(covariance)), share


def _regression(joint: Joint, given: Array) -> Array:
    """How the whole mean follows some of its columns."""
    gain = np.linalg.solve(joint.covariance[np.ix_(given, given)], joint.covariance[given]).T
    gain[given] = np.eye(len(given))
    return gain


def _difference(joint: Joint, mean: Array) -> Array:
    difference, headings = joint.mean - mean, joint.variables.headings
    difference[headings] = wrap(difference[headings])
    return difference


def intersect(mine: Joint, other: Joint) -> tuple[Joint, float]:
    """Covariance intersection with the least determinant, and the other's share in it.

    Taking each robot from its owner would be overconfident. Both covariances are first carried to
    one mean, since otherwise their difference would seem to reveal how the whole frame is turned.
    """
    apart = _difference(other, mine.mean)
    change = _blend(mine.covariance, other.covariance, apart)[0]
    met = mine.moved(change)
    final, covariance, share = _blend(met.covariance, other.moved(change - apart).covariance, apart)
    return met._replace(covariance=covariance).moved(final - change), share


def _blend(mine: Array, other: Array, apart: Array) -> tuple[Array, Array, float]:
    """The change of the first mean, the covariance and the share, along axes that suit both."""
    whitener = inverse_root(mine)
    ratios, axes = np.linalg.eigh(whitener @ other @ whitener.T)
    ratios = np.maximum(ratios, np.finfo(float).eps)
    variances = 1 / (1 - _SHARES[:, None] + _SHARES[:, None] / ratios)
    volumes = np.log(variances).mean(axis=1)
    best = next(i for i in (0, -1, volumes.argmin()) if volumes[i] < volumes.min() + _LEAST_GAIN)
    back = mine @ whitener.T @ axes
    pull = _SHARES[best] * variances[best] / ratios * (axes.T @ whitener @ apart)
    return back @ pull, (back * variances[best]) @ back.T, float(_SHARES[best])
