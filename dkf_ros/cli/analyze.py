"""`dkf analyze`: the exact steady state, with no simulation."""

import argparse
from math import inf
from typing import Any

from dkf_ros.analysis.summary import analyze
from dkf_ros.analysis.tradeoff import curves
from dkf_ros.cli.options import Outcome, add_plot, add_scenario, number, scenario_from
from dkf_ros.recordings.files import check_outputs
from dkf_ros.report.tables import cell, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--target",
        type=number(1),
        metavar="RATIO",
        help="list each filter's fewest rounds to come within RATIO times the centralized error",
    )
    add_plot(parser, "every filter's error against rounds and against traffic")


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = scenario_from(arguments)
    if arguments.plot is not None:
        from dkf_ros.report.figures.canvas import check_plot_path, save_figure
        from dkf_ros.report.figures.tradeoff import tradeoff_figure

        check_outputs([arguments.plot], [scenario])
        check_plot_path(arguments.plot)
        save_figure(tradeoff_figure(curves(scenario), scenario.name), arguments.plot)
    result = analyze(scenario, arguments.target)
    parts = [_headline(scenario.name, result)]
    if result["stable"]:
        parts.append(_node_table(result["nodes"]))
    if "modelling_errors" in result:
        parts.append(_modelling_errors(result["modelling_errors"]))
    if "filters" in result:
        parts.append(_target_table(result))
    if arguments.plot is not None:
        parts.append(f"The plot is in {arguments.plot}")
    return Outcome(result, "\n\n".join(parts))


def _error(value: float | None) -> str:
    return cell(inf if value is None else value)


def _listing(title: str, lines: dict[str, str]) -> str:
    width = max(map(len, lines))
    return "\n".join([title, *(f"  {name:{width}}  {text}" for name, text in lines.items())])


def _headline(name: str, result: dict[str, Any]) -> str:
    lines = {
        "MSE": _error(result["mse"]),
        "reported MSE": cell(result["reported_mse"]),
        "NEES": cell(result["nees"]),
        "limit for these rounds": _error(result["limit_mse"]),
        "centralized MSE": _error(result["centralized_mse"]),
    }
    if (sent := result["numbers_per_link"]) is not None:
        full, short = result["numbers_sending_converged"], result["numbers_omitting_converged"]
        both = f" ({full:.1f} with send_converged, {short:.1f} without)" if short < full else ""
        lines["numbers per link and step"] = f"{sent:.1f}{both}"
    if result["rounds"]:
        lines["rounds to stay stable"] = _stable_rounds(result)
    if bound := result["paper_bound"]:
        value = bound["rounds"] or f"undefined: {bound['reason']}"
        lines["the paper's bound"] = f"{value} ({bound['source']})"
    verdict = "stable" if result["stable"] else f"unstable: {result['reason']}"
    rounds = f", rounds {result['rounds']}" if result["rounds"] else ""
    return _listing(f"{name}, {result['filter']}{rounds}: {verdict}", lines)


def _stable_rounds(result: dict[str, Any]) -> str:
    fewest, checked = result["stable_from_rounds"], result["stable_checked_to_rounds"]
    if fewest is None:
        return "no number of rounds helps" if checked is None else f"none found up to {checked}"
    return f"{fewest}" if checked is None else f"{fewest} (checked up to {checked})"


def _node_table(nodes: list[dict[str, Any]]) -> str:
    keys = ("id", "mse", "reported_mse", "nees", "limit_mse")
    rows = (
        [*(node[key] for key in keys), "overconfident" if node["overconfident"] else ""]
        for node in nodes
    )
    return table(("node", "MSE", "reported", "NEES", "limit", ""), rows)


def _modelling_errors(part: dict[str, Any]) -> str:
    bounds = f"{cell(part['mse_lower_bound'])} to {cell(part['mse_upper_bound'])}"
    if part["state_bound"]:
        bounds += f", given that the true state has ||X|| = {part['state_bound']:.4g}"
    rate = part["divergence_rate"]
    lines = {
        "MSE": _error(part["mse"]),
        "its bounds from error norms": part["bounds_reason"] or bounds,
        "nominal index": cell(part["nominal_mse"]),
        "its lower bound": cell(part["nominal_lower_bound"]),
        "sure to be stable above a gain of": (
            part["gain_threshold_reason"] or cell(part["gain_threshold"])
        ),
        "divergence (Theorem 2)": "no" if rate is None else f"yes, by {rate:.4g} a second",
        "nominal noise (Theorem 3)": part["noise"] or "no verdict, since A or C is wrong",
    }
    return _listing(f"In continuous time, with a gain of {part['gain']:.4g}:", lines)


def _target_table(result: dict[str, Any]) -> str:
    def whole(value: float | None) -> int | None:
        return None if value is None else round(value)

    filters = sorted(result["filters"], key=lambda row: row["rounds"] or inf)
    traffic = ("numbers_sending_converged", "numbers_omitting_converged")
    rows = (
        [row["filter"], row["rounds"], row["mse"], *(whole(row[key]) for key in traffic)]
        for row in filters
    )
    return "\n".join(
        [
            f"To come within {result['target']:g} times the centralized MSE:",
            table(("filter", "rounds", "MSE", "numbers", "without converged"), rows),
            *(f"{row['filter']}: {row['note']}" for row in filters if row["note"]),
        ]
    )
