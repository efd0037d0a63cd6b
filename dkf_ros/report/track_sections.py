"""The figures of the page for several targets, each with its caption."""

from dkf_ros.report.figures import track_figures
from dkf_ros.report.figures.canvas import new_panel
from dkf_ros.report.gathering.history import History
from dkf_ros.report.section import PageSection


def track_sections(history: History) -> dict[str, PageSection]:
    """By heading."""
    node = history.scenario.namespaces[history.shown_node]
    paths = f"The tracks of {node}, each in a colour of its own."
    if any(sensor.view for sensor in history.scenario.sensors):
        paths += " Dashed lines are the sensors' fields of view."
    if history.snapshots.stride > 1:
        paths += f" One step in {history.snapshots.stride} is drawn."
    moments = (
        f"Each track of {node} with its 95% ellipse and its last "
        f"{track_figures.TAIL_SECONDS} seconds."
    )
    if history.true_count:
        moments += " The crosses are the true targets."
    counts, axes = new_panel(2.8)
    track_figures.draw_counts(axes, history)
    return {
        "Tracks": PageSection(paths, track_figures.paths_figure(history)),
        "Four moments": PageSection(moments, track_figures.moments_figure(history)),
        "Names": _names(history),
        "Number of targets": PageSection("How many tracks the nodes published.", counts),
        "Error over time": _error(history),
    }


def _names(history: History) -> PageSection:
    if not (count := len(track_figures.rows_of(history))):
        return PageSection("There was no track.")
    text = "When each track was published."
    if history.true_count:
        text = (
            "Which track was nearest to each true target. A change of colour is a change of name, "
            "and a black line is a target with no track."
        )
    if count > track_figures.MOST_ROWS:
        text += f" These are the first {track_figures.MOST_ROWS} of {count}."
    return PageSection(text, track_figures.names_figure(history))


def _error(history: History) -> PageSection:
    if not history.ospa:
        return PageSection(
            "The error needs the true targets, which the bag lacks: give --truth FILE."
        )
    figure, axes = new_panel(3)
    track_figures.draw_ospa(axes, history)
    text = "The OSPA distance at each step."
    if history.centralized_ospa:
        text += " The centralized filter is run again on the bag's measurements."
    return PageSection(text, figure)
