"""`dkf report`: plots and scores of a recorded run."""

import argparse
from pathlib import Path

from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome, whole_number
from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.bag import is_bag
from dkf_ros.recordings.files import check_outputs, existing, write_whole
from dkf_ros.scenario.load import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", help="a bag's folder, or an MCAP, SQLite or ROS 1 file")
    add("--output", metavar="FILE", help="the page; by default BAG.html, beside the bag")
    add("--truth", metavar="FILE", help="the true states (time,x,y), in place of the bag's")
    options.add_truth_topic(parser)
    add("--scenario", metavar="FILE", help="the scenario that ran, for a bag that lacks it")
    add("--filter", metavar="NAME", help="also replay the bag's measurements with this filter")
    add("--rounds", type=whole_number(0), metavar="N", help="also replay them with N rounds")
    options.add_plot(parser, "the tracks, the graph and the error in one picture too")


def _default_page(bag: Path) -> Path:
    bag = bag.resolve()
    if bag.name == "metadata.yaml":
        bag = bag.parent
    return bag.parent / f"{bag.name if bag.is_dir() else bag.stem}.html"


def run(arguments: argparse.Namespace) -> Outcome:
    from dkf_ros.report.figures.canvas import check_plot_path, check_writable, save_figure
    from dkf_ros.report.figures.overviews import review_figure
    from dkf_ros.report.page import page_html
    from dkf_ros.report.review import review_bag

    bag = existing(arguments.bag)
    if not is_bag(bag):
        raise InputError(f"{bag}: is not a bag. Record one with dkf run SCENARIO --record DIR")
    page = Path(arguments.output).expanduser() if arguments.output else _default_page(bag)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: a page's name must end in .html")
    scenario = load_scenario(arguments.scenario) if arguments.scenario else None
    check_outputs([page, arguments.plot], [scenario, bag, arguments.truth])
    check_writable(page, "--output")
    if arguments.plot:
        check_plot_path(arguments.plot)
    with options.progress_bar(None, "step") as bar:
        review = review_bag(
            bag,
            scenario=scenario,
            truth=arguments.truth,
            truth_topic=arguments.truth_topic,
            filter=arguments.filter,
            rounds=arguments.rounds,
            on_step=bar.update,
        )
    write_whole(page, page_html(review))
    if arguments.plot:
        save_figure(review_figure(review), arguments.plot, dpi=100)
    return Outcome(review.result | {"report": str(page)}, f"The report is {page}")
