"""The figures of the page, each with its caption or the reason why it cannot be drawn."""

import numpy as np

from dkf_ros.report.figures import charts, maps, meeting_figures, plots, sensor_figures
from dkf_ros.report.figures.canvas import PAGE_WIDTH, new_figure, new_panel
from dkf_ros.report.gathering.series import Curve
from dkf_ros.report.review import FOREIGN_HOLD, Review
from dkf_ros.report.robot_sections import robot_sections
from dkf_ros.report.section import PageSection
from dkf_ros.report.track_sections import track_sections

_MOST_LINKS = 48
_NEEDS_TRUTH = "needs the true states, which the bag lacks: give --truth FILE."


def sections(review: Review) -> dict[str, PageSection]:
    """By heading."""
    if (targets := review.sources.scenario.targets) is not None:
        innovations = {"Innovations": _innovations(review)} if targets.type != "anonymous" else {}
        history = review.history
        own = (
            robot_sections(history, review.readings) if history.robots else track_sections(history)
        )
        return {**own, **innovations, "Losses by link": _losses(review)}
    return {
        "Tracks": _tracks(review),
        "Readings": _readings(review),
        **_meetings(review),
        "Graph": _graph(review),
        "Error over time": _error(review),
        "NEES": _nees(review),
        "Innovations": _innovations(review),
        "Disagreement between nodes": _disagreement(review),
        "Late rounds": _late_rounds(review),
        "Losses by link": _losses(review),
    }


def frames_of(review: Review) -> list[str]:
    return sorted({frame.lstrip("/") for frame in review.frames.values()} - {""})


def _tracks(review: Review) -> PageSection:
    history, scenario = review.history, review.sources.scenario
    frames, names = frames_of(review), {}
    if review.sources.foreign:
        names = {
            node: scenario.namespaces[node] + (f" ({frame})" if len(frames) > 1 else "")
            for node, frame in review.frames.items()
        }
    panels = len(maps.components_over_time(history))
    figure = new_figure(PAGE_WIDTH, 1.7 * panels + (5.8 if scenario.model.positions[1:] else 1.6))
    plots.draw_tracks(figure, figure.add_gridspec()[0], history, names)
    text = "Each topic's positions" if review.sources.foreign else "Each node's estimates"
    text += " over the truth." if history.truth else "; there is no truth to draw."
    if len(frames) > 1:
        text += " Each is in its own frame, so they need not overlap."
    if not scenario.model.positions:
        text += f" These are the first {panels} of {scenario.model.size} components of the state."
    if (stride := max(track.stride for track in history.paths)) > 1:
        text += f" Long tracks are thinned, to one point in {stride} at most."
    return PageSection(text, figure)


def _readings(review: Review) -> PageSection:
    sensors = [each.sensor for each in review.readings.sensors if each.points]
    if not sensors:
        return PageSection("The map needs readings of a position, a range or a bearing in a plane.")
    figure, axes = new_panel(5.8)
    sensor_figures.draw_map(axes, review.readings, review.history)
    text = "Where each reading puts the target. The wildest may be out of view."
    if any(sensor.model.size == 1 for sensor in sensors):
        text += " What a reading leaves open, such as a range's direction, is the estimate's."
    return PageSection(text, figure)


def _innovations(review: Review) -> PageSection:
    if not (count := len(sensor_figures.with_innovations(review.readings))):
        return PageSection("Innovations need the scenario and the sensors' measurements.")
    figure = new_figure(PAGE_WIDTH, sensor_figures.innovations_height(review.readings))
    area = figure.add_gridspec()[0]
    sensor_figures.draw_innovations(figure, area, review.readings, review.history)
    text = (
        "How far each reading was from what the centralized filter expected, in standard "
        "deviations. If the scenario's noises are right, 5% fall outside the band, and they do "
        "not come in runs. If not, dkf tune fits the noises."
    )
    if count > sensor_figures.MOST_PANELS:
        text += f" These are the {sensor_figures.MOST_PANELS} of {count} sensors that fit worst."
    return PageSection(text, figure)


def _meetings(review: Review) -> dict[str, PageSection]:
    """Only for a run with robots, or with links that come and go."""
    meetings, found = review.meetings, {}
    if meetings.tracks and review.sources.scenario.model.positions[1:]:
        figure, axes = new_panel(5.8)
        meeting_figures.draw_robots(axes, meetings, review.history)
        views = any(sensor.view for sensor in meetings.scenario.sensors)
        text = "Where each robot drove. A dot is its last place"
        text += ", with what it could see." if views else "."
        found["Robots"] = PageSection(text, figure)
    if meetings.heard is not None:
        text = (
            "When each pair of nodes was in touch, when each node's own sensors read the target, "
            "and how sure each node was. A node's deviation falls when it sees the target, or "
            "meets a node that knows more."
        )
        if (count := len(meeting_figures.pairs_that_met(meetings))) > meeting_figures.MOST_ROWS:
            text += f" These are the first {meeting_figures.MOST_ROWS} of {count} pairs."
        figure = meeting_figures.meetings_figure(meetings, review.history)
        found["Who heard whom"] = PageSection(text, figure)
    return found


def _graph(review: Review) -> PageSection:
    if (graph := plots.graph_of(review)) is None:
        return PageSection(
            "The graph needs a scenario or the nodes' /diagnostics; the bag has neither."
        )
    if review.result["mse"] is None and not review.history.disagreement:
        return PageSection(
            "The graph's colours need a truth, or estimates of two nodes for one time."
        )
    values, label, least = plots.node_colours(review)
    figure, axes = new_panel(5.2)
    maps.draw_graph(axes, review.sources.scenario, graph, values, label, least)
    if review.result["mse"] is None:
        text = "With no truth, each node is coloured by its disagreement with the others."
    else:
        text = "Each node is coloured by its error."
        if least:
            text += f" The mark on the scale is the centralized filter's, {least:.3g}."
    if np.isnan(charts.drawable(values)).any():
        text += " A white node has no score, or an unbounded one."
    return PageSection(text, figure)


def _error(review: Review) -> PageSection:
    if not review.history.error:
        return PageSection(f"The error {_NEEDS_TRUTH}")
    figure, axes = new_panel(3.6)
    replayed = plots.replayed_name(review)
    charts.draw_run_errors(axes, review.history, replayed)
    text = "The distance from the truth."
    if review.history.centralized_error:
        text += " The centralized filter is run again on the bag's measurements."
    elif not review.sources.has_scenario:
        text += " The centralized filter needs the scenario: give --scenario FILE."
    if replayed:
        text += f" So is {replayed}, over links that lose nothing."
    if len(frames_of(review)) > 1:
        text += " The topics are in different frames, and only those in the truth's can match it."
    return PageSection(text, figure)


def _nees(review: Review) -> PageSection:
    history = review.history
    if not history.nees:
        return PageSection(f"The NEES {_NEEDS_TRUTH}")
    if review.result["nees"] is None:
        return PageSection(
            "The NEES needs estimates with a covariance of their own; these have none."
        )
    figure, axes = new_panel()
    times, values = history.nees.rows().T
    charts.draw_nees(axes, Curve(times, values, history.nees.stride), history.nees_degrees)
    low, high = charts.nees_band(history.nees_degrees)
    text = (
        f"The squared error in units of the covariance. {np.mean(values > high):.1%} of the points "
        f"are above the band (overconfident) and {np.mean(values < low):.1%} below it (cautious). "
        "The band is that of one estimate, since the nodes' errors are not independent."
    )
    if not review.sources.whole_states and not review.sources.foreign:
        text += " Odometry lacks the covariance of position with velocity, so this is approximate."
    return PageSection(text, figure)


def _disagreement(review: Review) -> PageSection:
    if len(frames := frames_of(review)) > 1:
        return PageSection(f"Disagreement needs one frame, and the bag has {', '.join(frames)}.")
    if not review.history.disagreement:
        return PageSection(
            "Disagreement needs estimates of two nodes for one time; the bag has none."
        )
    figure, axes = new_panel()
    charts.draw_disagreement(axes, review.history)
    text = "How far the estimates are from their mean at each step."
    if review.sources.foreign:
        text += f" Poses up to {FOREIGN_HOLD / 1e6:g} ms apart count as one step."
    return PageSection(text, figure)


def _late_rounds(review: Review) -> PageSection:
    if not review.sources.whole_states:
        return PageSection(
            "Late rounds are counted on the nodes' estimate topics; the bag has none."
        )
    if review.result["rounds"] == 0:
        return PageSection("The centralized filter has no rounds.")
    figure, axes = new_panel(2.4)
    charts.draw_late_rounds(axes, review.history, review.result["rounds"])
    text = "Rounds that ended at their deadline, with a neighbour's message missing."
    if review.result["late_rounds"] == 0:
        text += " There were none."
    return PageSection(text, figure)


def _losses(review: Review) -> PageSection:
    if not (links := review.links):
        return PageSection("Losses need two reports of a link on /diagnostics; the bag has none.")
    scenario = review.sources.scenario
    ids = dict(zip(scenario.namespaces, scenario.network.ids, strict=True))
    order = {name: node for node, name in enumerate(ids)}
    shown = sorted(links, key=lambda link: -link.loss)[:_MOST_LINKS]
    shown.sort(key=lambda link: (order[link.receiver], order.get(link.sender, -1)))
    labels = [f"{ids.get(link.sender, link.sender)} → {ids[link.receiver]}" for link in shown]
    figure, axes = new_panel(2.8 + 0.07 * min(44, max(map(len, labels))))
    charts.draw_losses(axes, labels, [link.loss for link in shown])
    expected = sum(link.expected for link in links)
    lost = round(sum(link.loss * link.expected for link in links))
    text = (
        f"{lost:,} of {expected:,} messages ({lost / (expected or 1):.1%}) on {len(links)} links "
        "were lost, refused or never sent. Each link's count is good to one step's messages."
    )
    if any(not link.expected and link.loss for link in links):
        text += " A link that carried nothing shows as 100%."
    if len(shown) < len(links):
        text += f" These are the worst {len(shown)}."
    return PageSection(text, figure)
