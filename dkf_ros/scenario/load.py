"""From a file, a name or a mapping to a Scenario, and back to text."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.riccati import undetectable_directions
from dkf_ros.protocol.catalogue import misfit
from dkf_ros.protocol.timing import LONGEST_WAIT
from dkf_ros.scenario.document import parse_document, read_document, write_document
from dkf_ros.scenario.doubted_places import check_doubted_places
from dkf_ros.scenario.frames import FRAME_KEYS, read_datum, read_frame, read_tf, read_transforms
from dkf_ros.scenario.graph import read_network
from dkf_ros.scenario.motion import MODEL_KEYS, read_model, read_true_model
from dkf_ros.scenario.options import FILTER_KEYS, override, read_filter
from dkf_ros.scenario.prior import read_prior
from dkf_ros.scenario.robots import has_team, read_robots
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.sensors import read_sensors
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.targets import read_simulated_targets, read_targets
from dkf_ros.scenario.team import NO_MODEL, TEAM_KEYS, with_team

VERSION = 1
TOP_KEYS = (
    *("version", "period", "measurement_wait", "output_rate", *FRAME_KEYS),
    *("model", "true_model", "prior", "graph", "filter", "gate", "patience", "sensors"),
    *("targets", "simulation", *TEAM_KEYS),
)

ScenarioSource = str | PathLike[str] | Mapping[str, Any] | Scenario


def config_folder() -> Path:
    """The scenarios that come with the package, installed or in a checkout."""
    package = Path(__file__).parent.parent
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def find_scenario(name: str | PathLike[str]) -> Path:
    path = Path(name).expanduser()
    try:
        if path.exists() and not path.is_dir():
            return path.absolute()
    except (OSError, ValueError):
        pass
    shipped = {file.stem: file for file in sorted(config_folder().glob("*.yaml"))}
    if (stem := str(name).removeprefix("config/").removesuffix(".yaml")) in shipped:
        return shipped[stem]
    raise InputError(f"{name}: no such scenario. Give a YAML file or one of {', '.join(shipped)}")


def as_scenario(source: ScenarioSource) -> Scenario:
    """One that is loaded already keeps what it has worked out."""
    return source if isinstance(source, Scenario) else load_scenario(source)


def load_scenario(
    source: ScenarioSource,
    filter: str | None = None,  # noqa: A002  It is the command line's name for it.
    rounds: int | None = None,
    **options: Any,
) -> Scenario:
    """Read a scenario and check it whole. Raises InputError, which names the key and the mend.

    Args:
        source: A YAML file, the name of one in `config/`, a mapping of the same form, or a
            Scenario to make a variant of.
        filter: In place of `filter.type`.
        rounds: In place of `filter.rounds`.
        options: In place of other keys of `filter`, such as `covariance="direct"`.

    Example:
        scenario = load_scenario("ring20", filter="flooding", rounds=2)
    """
    changes = {"type": filter, "rounds": rounds, **options}
    if isinstance(source, Scenario):
        return _build(source.name, source.document, changes)
    if isinstance(source, Mapping):
        return _build("scenario", source, changes)
    path = find_scenario(source)
    try:
        document = read_document(path)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return _build(str(source), document, changes)


def parse_scenario(text: str, name: str) -> Scenario:
    """The scenario in a text that `dump_scenario` wrote."""
    try:
        document = parse_document(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return _build(name, document, {})


def dump_scenario(scenario: Scenario) -> str:
    """YAML that loads as the same scenario, overrides included."""
    return write_document(_plain(scenario.document))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if (items := listed(value)) is not None:
        return [_plain(item) for item in items]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, complex) else value


def _build(name: str, document: Any, changes: Mapping[str, Any]) -> Scenario:
    try:
        top = Section("", document, TOP_KEYS)
        top.values["filter"] = override(top.values.get("filter"), changes)
        if has_team(top):
            top.values["filter"].setdefault("type", "flooding")
        scenario = with_team(top, _read(name, top))
        if not scenario.network.is_open and scenario.team is None:
            _check_observable(scenario)
        if reason := misfit(scenario.setting):
            raise top.error("filter", reason)
        check_doubted_places(scenario)
        if not scenario.traits.has_covariance and any(sensor.gate for sensor in scenario.sensors):
            raise top.error(
                "gate",
                f"{scenario.filter.type} has a fixed gain and no covariance of its own to gate by. "
                "Remove the gate, or use modified_ci",
            )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{name}: filter: no gain can be designed for this model ({error}). Use modified_ci"
        ) from None
    return scenario


def _read(name: str, top: Section) -> Scenario:
    if (version := top.number("version", VERSION)) != VERSION:
        raise top.error("version", f"this release reads version {VERSION}, not {version:g}")
    period_ns = round(top.number("period", None, 1e-6, 1e6) * 1e9)
    period = period_ns / 1e9
    frame = read_frame(top, "frame", "map")
    model = read_model(
        top.section("model", MODEL_KEYS, NO_MODEL if has_team(top) else None), period
    )
    network = read_network(top)
    needs_sensors = "sensors" in top or not network.is_open
    return Scenario(
        name=name,
        period_ns=period_ns,
        measurement_wait_ns=round(
            top.number("measurement_wait", period / 5, 0, LONGEST_WAIT * period) * 1e9
        ),
        frame=frame,
        model=model,
        true_model=read_true_model(top, model),
        prior=read_prior(top, model),
        patience_ns=round(top.number("patience", 1, 0, 1e6) * 1e9),
        network=network,
        filter=read_filter(top.section("filter", FILTER_KEYS)),
        sensors=read_sensors(top, model, network) if needs_sensors else (),
        transforms=read_transforms(top, frame),
        tf=read_tf(top, model, network),
        datum=read_datum(top),
        document=top.values,
        robots=read_robots(top, network),
        targets=read_targets(top, model),
        simulated_targets=read_simulated_targets(top, model),
        output_rate=top.number("output_rate", 0, 0, 1000),
    )


def _check_observable(scenario: Scenario) -> None:
    model = scenario.model
    distinct = {id(sensor.model): sensor.model for sensor in scenario.sensors}.values()
    if not distinct:
        raise InputError("sensors: is empty, so the network cannot observe the target; add one")
    hidden = undetectable_directions(model.A, np.vstack([sensor.coverage() for sensor in distinct]))
    if hidden.size:
        names = [model.state_names[i] for i in np.flatnonzero(np.abs(hidden).max(axis=1) > 1e-6)]
        raise InputError(
            "sensors: the whole network cannot observe the target: "
            f"no sensor reveals {', '.join(names)}. Add one that does"
        )
