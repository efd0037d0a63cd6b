"""Which candidates are of one target."""

from collections import Counter
from math import inf

from dkf_ros.recordings.drafting import agreement
from dkf_ros.recordings.drafting.candidate import Candidate
from dkf_ros.recordings.drafting.choice import Choice, Request
from dkf_ros.scenario.document import write_flow

_WORST_VELOCITY = 0.4  # Of the speed
_ENOUGH_ANCHORS = 3  # To follow a target alone
_MOTION_CAPTURE_NOISE = 0.002  # Metres


class OneTarget:
    """`choose` fills in the choice."""

    def __init__(self, choice: Choice, pool: list[Candidate], request: Request) -> None:
        self._choice, self._request = choice, request
        self._all = [track for each in pool for track in each.tracks if request.allows(track)]
        self._points = [each for each in self._all if each.is_point]
        self._placed = [
            each for each in self._all if each.type and not (each.is_point or each.is_vector)
        ]

    def _is_usual(self, candidate: Candidate) -> bool:
        return not candidate.is_frame or self._request.names_target(candidate)

    def choose(self) -> None:
        choice, group = self._choice, self._best_group()
        for other in self._points:
            if other not in group and self._is_usual(other):
                choice.left_out[other] = _why_not(other, group)
        truths = [each for each in group if each.is_truth and not (each.node or self._request.use)]
        truth = choice.truth or next(iter(truths), None)
        self._add_points([each for each in group if each not in truths], truth)
        self._add_placed(group[0] if group else truth)
        if choice.sensors:
            choice.truth = truth
            choice.leave_out([each for each in truths if each is not truth], "")
        elif truths:
            choice.sensors = truths
            doubt = f"{truths[0].source} looks like the truth, but nothing else follows the target"
            choice.doubts.append(doubt)
        self._add_velocities(group)
        self._add_the_named()
        odometries = [each for each in self._all if each.is_odometry]
        choice.leave_out(odometries, "is odometry, and its robot sees nothing that has a name")
        for each in group:
            distances = [each.distance_from(other) for other in group if other is not each]
            choice.errors[each] = min((d for d in distances if d < inf), default=0.0)

    def _best_group(self) -> list[Candidate]:
        """The tracks of the likeliest target, with the one that the others agree with first."""
        is_named = self._request.names_target
        usual = sorted(filter(self._is_usual, self._points), key=lambda each: -len(each.times))
        leads = [*filter(is_named, usual)] or [each for each in usual if each.moves]
        if not leads and len(self._placed) < 2:
            leads = [each for each in self._points if each.moves] or usual
        groups = [
            [lead, *(each for each in usual if each is not lead and agreement.follows(each, lead))]
            for lead in leads[: agreement.MOST_COMPARED]
        ]
        best = max(groups, key=self._merit, default=[])
        # Enough anchors have a target of their own, even if no track is of it.
        anchors = [each for each in self._placed if not each.blanks]
        is_chosen = best and (is_named(best[0]) or best[0].is_truth or self._fitting(best[0]))
        return best if is_chosen or len(anchors) < _ENOUGH_ANCHORS else []

    def _fitting(self, track: Candidate) -> list[Candidate]:
        known = (each for each in self._placed if not each.blanks)
        return [each for each in known if agreement.fit_of(each, track).is_good]

    def _merit(self, group: list[Candidate]) -> tuple[int, ...]:
        """What an observer sees comes before its own pose, and a fix before wheels' odometry."""
        lead, truth, fitting = group[0], self._request.truth, self._fitting(group[0])
        sensors = [each for each in group if not each.is_truth]
        return (
            truth is not None and agreement.agree(lead, truth),
            bool(sensors or fitting),
            bool(fitting) or any(each.is_seen for each in sensors),
            len(group) + len(fitting),
            not lead.is_wheels and not lead.is_truth,
            len(lead.times),
        )

    def _add_points(self, points: list[Candidate], truth: Candidate | None) -> None:
        for each in points:
            is_beside_ranges = any(other.stream == each.stream for other in self._placed)
            if truth and is_beside_ranges and agreement.is_copy(each, truth):
                self._choice.left_out[each] = f"is a copy of the truth, {truth.source}"
                continue
            self._choice.sensors.append(each)
            is_smooth = each.noise < _MOTION_CAPTURE_NOISE and not (each.is_seen or each.is_fix)
            if is_smooth and not (truth or each.is_wheels) and len(points + self._placed) > 1:
                each.doubts.append("it has almost no noise. If it is the truth, use --truth-topic")

    def _of_the_target(self, placed: list[Candidate]) -> list[Candidate]:
        """Those that the user's word names, or else those of the commonest id or of none."""
        if named := [each for each in placed if self._request.names_target(each)]:
            return named
        ids = Counter(each.target for each in placed if each.target).most_common(1)
        return [each for each in placed if not each.target or each.target == ids[0][0]]

    def _add_placed(self, track: Candidate | None) -> None:
        """Ranges and the like. They need not fit a track that is only the truth, unless most do."""
        choice = self._choice
        own = self._of_the_target([each for each in self._placed if not each.is_truth])
        are_alone = not choice.sensors and len(own) > 1
        are_enough = sum(not each.blanks for each in own) >= _ENOUGH_ANCHORS
        fits = {each: agreement.fit_of(each, track) for each in own if track and not each.blanks}
        must_fit = not are_alone or sum(fit.is_good for fit in fits.values()) >= _ENOUGH_ANCHORS
        for each in own:
            fit = fits.get(each)
            if each.blanks and (are_enough or not are_alone):
                choice.left_out[each] = f"is a {each.kind} from a place that is not known"
            elif track and fit and not fit.is_good and must_fit:
                choice.left_out[each] = f"is not the {each.kind} to {track.source}"
            else:
                choice.sensors.append(each)
                if track and fit:
                    self._note_fit(each, fit, track)
        choice.leave_out(self._placed, "is of another target")

    def _note_fit(self, sensor: Candidate, fit: agreement.TrackFit, track: Candidate) -> None:
        if not fit.is_good:
            sensor.doubts.append(f"it does not fit {track.source}. Are units and frames right?")
            return
        self._choice.errors[sensor] = fit.error
        if fit.angles:
            sensor.keys["angles"] = fit.angles
            sensor.doubts.append(f"its angles fit {track.source} only as `{fit.angles}`")

    def _add_velocities(self, group: list[Candidate]) -> None:
        """Each source's best, which for an Odometry settles the frame of its twist."""
        choice, best = self._choice, dict[str, tuple[float, float, Candidate]]()
        track = max(group, key=lambda each: len(each.times), default=None)
        for each in (each for each in self._all if each.is_vector and not each.is_point):
            error, speed = agreement.velocity_error(each, track) if track else (inf, 0)
            # The frame that ROS defines stands unless the other is clearly better.
            if each.source not in best or error < best[each.source][0] / 2:
                best[each.source] = error, speed, each
        for error, speed, each in best.values():
            twin = next((other for other in self._points if other.source == each.source), None)
            if each.is_truth or (twin in choice.left_out and not each.node):
                continue
            if error < _WORST_VELOCITY * speed and choice.sensors:
                choice.sensors.append(each)
                choice.errors[each] = error
                # Wheels are good for the velocity alone, where something else gives the position.
                if twin and twin.is_wheels and not all(e.is_wheels or e.is_truth for e in group):
                    choice.sensors.remove(twin)
            elif not twin or each.node:
                whose = track.source if track else "a known track"
                choice.left_out[each] = f"is not the velocity of {whose}"

    def _add_the_named(self) -> None:
        """The user or the file itself says that these are the network's sensors."""
        choice = self._choice
        targets = {each.target for each in choice.sensors}
        for each, reason in list(choice.left_out.items()):
            is_named = each in self._all and (each.node or self._request.use)
            if is_named and (not each.target or each.target in targets):
                del choice.left_out[each]
                choice.sensors.append(each)
                if not each.blanks:
                    each.doubts = [*each.doubts, f"is it of the target? It {reason}"]
                    if each.is_point and each.moves:
                        choice.misfits.append(each)


def _why_not(other: Candidate, group: list[Candidate]) -> str:
    if not other.moves:
        return "never moves"
    if not group:
        return "is not what the anchors measure"
    lead, distance = group[0], other.distance_from(group[0])
    if other.root and all(other.root != each.root for each in group):
        reason = f"is in the frame {other.root}, which nothing joins to that of {lead.source}"
        if transform := agreement.alignment(other, lead):
            entry = write_flow({other.root: transform})
            return f"{reason}. It takes the same path with transforms: {entry}"
        return reason
    if distance == inf:
        return f"has no time in common with {lead.source}"
    return f"is usually {distance:.2g} m from {lead.source}"
