"""What neighbours must agree on: by key for people, and as a short set-up for every message."""

from hashlib import sha256
from typing import Any

import numpy as np

from dkf_ros.protocol.config import PROTOCOL
from dkf_ros.scenario.motion import MODEL_KEYS
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.spec import Scenario
from dkf_ros.wire.message import LONGEST_SETUP

_OWN_AFFAIRS = ("bytes_per_second", "added_covariance")
_TARGETS_IN_STEPS = ("silence", "confirmation")
_LONGEST_VALUE = 120


def setup_of(scenario: Scenario) -> str:
    """filter|digest|period|rounds|frame. The digest covers all the terms."""
    model = scenario.model
    # The model by its numbers, however it was written. Ten digits, so that two machines' matrix
    # exponentials agree.
    numbers = [f"{value + 0.0:.9e}" for value in np.append(model.A, model.Q)]
    terms = _plain_terms(scenario)
    digest = _digest(repr((numbers, model.positions, terms)))
    period, rounds = scenario.period, scenario.filter.rounds
    setup = f"{terms['filter.type']} {PROTOCOL}|{digest}|{period!r}|{rounds}|{scenario.frame}"
    return setup.encode()[:LONGEST_SETUP].decode(errors="ignore")


def terms_of(scenario: Scenario) -> dict[str, str]:
    """The value of each key, in few enough characters to be sent."""
    top = {str(key).strip().lower(): value for key, value in scenario.document.items()}
    written = Section("model", top.get("model") or {}, MODEL_KEYS).values
    written |= {"dimensions": len(scenario.model.positions)}
    model = {f"model.{key}": _text(written[key]) for key in written if key not in _OWN_AFFAIRS}
    return {key: _shortened(value) for key, value in (model | _plain_terms(scenario)).items()}


def _plain_terms(scenario: Scenario) -> dict[str, str]:
    """All but the model's. Packets count on the nodes' order, unless the graph is open."""
    options, network = scenario.filter, scenario.network
    terms: dict[str, Any] = {
        "period": scenario.period,
        "frame": repr(scenario.frame),
        "filter.type": "hcmci" if options.type == "icf" else options.type,
        "filter.rounds": options.rounds,
        "graph.nodes": "open" if network.is_open else list(network.ids),
        "datum": scenario.datum,
    }
    for key in scenario.traits.option_names:
        if key not in _OWN_AFFAIRS:
            terms[f"filter.{key}"] = getattr(options, key)
    if scenario.targets is not None:
        for key, value in scenario.targets._asdict().items():
            terms[f"targets.{key}"] = value * scenario.period if key in _TARGETS_IN_STEPS else value
    if scenario.team is not None:
        terms["landmarks"] = sorted(
            (name, "unknown" if place is None else place)
            for name, place in scenario.team.landmarks.items()
        )
    return {key: _text(value) for key, value in terms.items() if value is not None}


def _text(value: Any) -> str:
    if (items := listed(value)) is not None:
        return f"[{', '.join(map(_text, items))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _shortened(text: str) -> str:
    """Two long values that begin alike still differ."""
    if len(ascii(text)) <= _LONGEST_VALUE:
        return text
    start = text.encode("ascii", "replace").decode()[:_LONGEST_VALUE]
    return f"{start}... ({_digest(text)})"


def _digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()[:8]
