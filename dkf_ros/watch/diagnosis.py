"""What is wrong with a network: the causes, without the many effects that its nodes report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dkf_ros.protocol.advice.clocks import offset_in_words
from dkf_ros.protocol.problems import Level, Problem
from dkf_ros.protocol.status import PartStatus
from dkf_ros.watch.fleet import Fleet

_MISFITS = {"large", "lost", "spike", "apart"}
# What a wrong clock does to every node, and what it does to its own.
_FROM_ANY_CLOCK = {"late_rounds", "expired", "over_budget", "apart"}
_FROM_OWN_CLOCK = {
    *("own_clock", "ahead", "late", "delayed", "refused_late", "refused_future"),
    *("target_lost", "not_found", "searching", "spike"),
}
_FROM_OVERLOAD = {"late_rounds", "skipped", "late", "refused_late", "slower", "expired", *_MISFITS}
_FURTHEST_APART = 6.0  # Deviations
_MOST_SENSORS_APART = 3  # More sensors than this with one problem share a line.
_SAME_CLOCK = 0.25  # As a share of its offset
_REMEDIES = {
    "late_rounds": "Check the links and the load, or use a longer period",
    "lossy": "Check the radio link. The filter flooding sends lost readings again",
    "skipped": "Check the load on its computer",
    "jumped": "Let the clocks be set before the nodes start",
    "no_clock": "Publish it, or leave use_sim_time off",
    "no_reading": "Check that its driver runs, and the topic's name and type",
    "publishers": "Stop all but one",
}


class Diagnosis(NamedTuple):
    subjects: tuple[str, ...]  # Nodes, sensors' labels, or links as "SENDER > RECEIVER"
    nodes: tuple[str, ...]  # Whose fault it is
    problem: Problem


def diagnose(fleet: Fleet) -> list[Diagnosis]:
    """The gravest first."""
    effects = _FROM_ANY_CLOCK if fleet.wrong_clocks else set()
    effects = effects | _MISFITS if fleet.suspects else effects
    own = [each for each in _reported(fleet) if each.problem.code not in effects]
    findings = [*_absences(fleet), *_clocks(fleet), *_grouped(_worst_misfit(fleet, own))]
    return sorted(findings, key=lambda each: each.problem.level == Level.WARN)


def _absences(fleet: Fleet) -> Iterator[Diagnosis]:
    heard = {sender for sender, _ in fleet.links}
    if gone := tuple(node for node in fleet.absent if node not in heard):
        text = (
            "it has stopped, or is out of reach: it does not report, and no node hears it. "
            "Check its process, its computer and its radio"
        )
        yield Diagnosis(gone, gone, Problem("absent", text))
    if hidden := tuple(node for node in fleet.absent if node in heard):
        text = "its neighbours hear it, but its status does not come here. Check the link to it"
        yield Diagnosis(hidden, hidden, Problem("unreachable", text))
    if count := fleet.unnamed_count:
        text = f"{count} more of the scenario's nodes do not report. Check that they run"
        yield Diagnosis(("the network",), (), Problem("absent", text))


def _clocks(fleet: Fleet) -> Iterator[Diagnosis]:
    """One for each clock, which several nodes may share."""
    remaining = dict(sorted(fleet.wrong_clocks.items()))
    sound = len(fleet.clock_leads) - len(remaining)
    while remaining:
        lead = next(iter(remaining.values()))
        nodes = tuple(n for n, each in remaining.items() if abs(each / lead - 1) < _SAME_CLOCK)
        remaining = {node: each for node, each in remaining.items() if node not in nodes}
        hosts = sorted({fleet.reports[node].host for node in nodes if node in fleet.reports})
        where = f", on {' and '.join(hosts)}," if any(hosts) else ""
        text = f"its clock{where} is {offset_in_words(lead)} the others'"
        if sound > len(nodes):
            text += ". Synchronize it, as with chrony"
        else:
            text += ", and no majority tells which is right. Synchronize them all, as with chrony"
        yield Diagnosis(nodes, nodes, Problem("clock", text))


def _reported(fleet: Fleet) -> Iterator[Diagnosis]:
    """What the nodes say, but for the effects of a node's absence, wrong clock or overload."""
    overloaded = {
        node
        for node, report in fleet.reports.items()
        if any(problem.code == "overloaded" for problem in report.status.filter.problems)
    }
    explained = {*fleet.absent, *fleet.wrong_clocks, *overloaded}
    for node, report in fleet.reports.items():
        effects = _FROM_OWN_CLOCK if node in fleet.wrong_clocks else set()
        effects = effects | _FROM_OVERLOAD if node in overloaded else effects
        status = report.status
        for problem in status.filter.problems:
            if problem.code not in effects:
                yield Diagnosis((node,), (node,), _with_remedy(problem))
        for sensor in status.sensors:
            # The last is the advisor's, which explains any before it.
            if sensor.problems and sensor.problems[-1].code not in effects:
                owner = sensor.name.partition("/")[0]
                yield Diagnosis((sensor.name,), (owner,), _with_remedy(sensor.problems[-1]))
        for neighbour in status.neighbours:
            is_effect = explained & {node, neighbour.name} and neighbour.level != Level.ERROR
            if neighbour.problems and not is_effect:
                yield Diagnosis((f"{neighbour.name} > {node}",), (), _of_link(neighbour))
        apart = fleet.apart.get(node)
        if apart and "apart" not in effects and apart.deviations > _FURTHEST_APART:
            text = (
                f"its estimate is {apart.metres:.3g} m from the others', which is more than their "
                "covariances allow. Check its links and its sensors, or call its reset service"
            )
            yield Diagnosis((node,), (node,), Problem("apart", text))


def _of_link(neighbour: PartStatus) -> Problem:
    """The first problem explains the rest."""
    if (problem := neighbour.problems[0]).code == "silent":
        return Problem(
            "cut", "nothing comes over this link, though both nodes run. Check the radio"
        )
    return _with_remedy(problem)


def _with_remedy(problem: Problem) -> Problem:
    if problem.code.startswith("refused_"):
        cause = problem.code.removeprefix("refused_")
        text = f"messages were refused ({cause}). docs/warnings.md explains each cause"
        return problem._replace(text=text)
    remedy = _REMEDIES.get(problem.code)
    return problem._replace(text=f"{problem.text}. {remedy}") if remedy else problem


def _worst_misfit(fleet: Fleet, findings: list[Diagnosis]) -> Iterator[Diagnosis]:
    """With no vote, one wrong sensor pulls the estimate away from all. It fits least itself."""
    ratios = {
        sensor.name: sensor.values.get("innovation_ratio", 0)
        for report in fleet.reports.values()
        for sensor in report.status.sensors
    }
    misfits = [each for each in findings if each.problem.code in ("large", "lost")]
    yield from (each for each in findings if each not in misfits)
    if misfits:
        worst = max(misfits, key=lambda each: ratios.get(each.subjects[0], 0))
        text = worst.problem.text
        if count := len({each.subjects for each in misfits}) - 1:
            text += f". It fits worst of {count + 1} sensors that do not fit"
        if not fleet.wrong_clocks.keys() & worst.nodes:  # Then its stamps are what does not fit.
            yield worst._replace(problem=worst.problem._replace(text=text))


def _grouped(findings: Iterable[Diagnosis]) -> Iterator[Diagnosis]:
    """One for each problem that many have, in the words of the first."""
    groups: dict[tuple[str, bool], dict[tuple[str, ...], Diagnosis]] = defaultdict(dict)
    for each in findings:
        groups[each.problem.code, "/" in each.subjects[0]].setdefault(each.subjects, each)
    for (_, of_sensors), group in groups.items():
        members = list(group.values())
        if of_sensors and len(members) <= _MOST_SENSORS_APART:
            yield from members
        else:
            subjects = tuple(each.subjects[0] for each in members)
            nodes = tuple(dict.fromkeys(node for each in members for node in each.nodes))
            yield Diagnosis(subjects, nodes, members[0].problem)
