"""Two states of one step as one, after the team has been apart for longer than the window."""

import numpy as np

from dkf_ros.estimators.team.joint import COMMON_FRAME, Joint, Role, Variables
from dkf_ros.estimators.team.reckoning import drive
from dkf_ros.estimators.team.state import TeamState
from dkf_ros.models.linalg import Array, inverse_root, symmetrize
from dkf_ros.models.sensors.tangent import wrap

_SHARES = np.linspace(0, 1, 21)
# To shrink the covariance's determinant by less than this share for each value is not worth running
# the whole window again.
_LEAST_GAIN = 0.01


def merge(own: TeamState, theirs: TeamState) -> TeamState:
    """Gives one of the two itself, where the other has nothing to add."""
    mine, other = _caught_up(own, theirs), _caught_up(theirs, own)
    if own.founder != theirs.founder:
        # A frame that the scenario defines has no founder, and so comes first.
        mine, other = (
            (mine.adrift(), other) if own.founder > theirs.founder else (mine, other.adrift())
        )
    common, share = _common_frame(mine, other)
    joint = common
    for side in (mine, other):
        rest = side.without(joint.variables.frames)
        offset = joint.variables.new_frame
        joint = joint.beside(
            rest.reframed({old: old + offset for old in rest.variables.frames.values()})
        )
    legs = {
        name: max(
            (state.legs[name] for state in (own, theirs) if name in state.legs),
            key=lambda leg: (leg.odometry.run, leg.odometry.stamp),
        )
        for name in joint.variables.names(Role.ROBOT)
    }
    founder = min(own.founder, theirs.founder)
    for state, side, weight in ((theirs, other, 1), (own, mine, 0))[:: 1 if not own.legs else -1]:
        keeps_frames = side.variables.within(COMMON_FRAME) == state.joint.variables.within(
            COMMON_FRAME
        )
        has_all = side.variables.frames.keys() == joint.variables.frames.keys()
        has_common = side.variables.within(COMMON_FRAME) == list(common.variables.frames)
        is_enough = keeps_frames and has_all and has_common and state.founder == founder
        if is_enough and share in (weight, None) and (state is own or state.joint.mean.size):
            return state
    heard = {
        name: max(state.heard[name] for state in (own, theirs) if name in state.heard)
        for name in joint.variables.names(Role.TARGET)
    }
    # Both sides now know of any earlier run, so nobody's start is in doubt any more.
    legs = {
        name: leg._replace(
            on_trust=leg.on_trust
            and not _is_stale(name, own, theirs)
            and not _is_stale(name, theirs, own)
        )
        for name, leg in legs.items()
    }
    return TeamState(joint, max(own.stamp, theirs.stamp), legs, heard, founder, own.held)


def _is_stale(robot: str, state: TeamState, other: TeamState) -> bool:
    """Whether it was placed at its start by a state that did not know that it had run before."""
    leg, before = state.legs.get(robot), other.legs.get(robot)
    return bool(leg and before and leg.on_trust and before.odometry.run < leg.odometry.run)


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
