"""`dkf reproduce`: a paper's experiments, beside its printed values."""

import argparse
import textwrap
from pathlib import Path

from dkf_ros.cli.options import Outcome, progress_bar, whole_number
from dkf_ros.papers.catalogue import PAPERS, find_paper, select
from dkf_ros.report.figures.canvas import save_figure
from dkf_ros.report.tables import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", metavar="PAPER", help=f"{', '.join(PAPERS)}, or the start of one")
    parser.add_argument("--output", metavar="DIR", help="for the figures (default runs/PAPER)")
    parser.add_argument("--filter", metavar="NAME", help="only this one of the paper's filters")
    parser.add_argument(
        "--rounds", type=whole_number(1), metavar="N", help="in place of the paper's rounds"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    name = find_paper(arguments.paper)
    paper, selection = PAPERS[name], select(name, arguments.filter, arguments.rounds)
    folder = Path(arguments.output or Path("runs", name)).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    tables, figures = [], []
    with progress_bar(len(paper.experiments), "experiment") as bar:
        for experiment in paper.experiments:
            findings = experiment(selection)
            tables += findings.tables
            for stem, figure in findings.figures.items():
                figures.append(str(folder / f"{stem}.png"))
                save_figure(figure, figures[-1])
            bar.update()
    result = {
        "paper": name,
        "citation": paper.citation,
        "notes": paper.notes,
        "tables": {one.name: {"title": one.title, "rows": one.rows} for one in tables},
        "figures": figures,
    }
    parts = [textwrap.fill(text, 100) for text in (paper.citation, *paper.notes)]
    for one in tables:
        header = [key.replace("_", " ") for key in one.rows[0]]
        rows = table(header, [list(row.values()) for row in one.rows])
        parts.append(f"{textwrap.fill(one.title, 100)}\n{rows}")
    return Outcome(result, "\n\n".join([*parts, "\n  ".join(["Figures:", *figures])]))
