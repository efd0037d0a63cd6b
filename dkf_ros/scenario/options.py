"""The `filter` section."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Literal

from dkf_ros.filters.cbdf import GAIN_DESIGNS
from dkf_ros.filters.modified import METHODS
from dkf_ros.filters.setting import FilterOptions
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.scenario import limits
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.wording import shown

FILTER_KEYS = tuple(field.name for field in fields(FilterOptions))
_DEFAULTS = FilterOptions()


def override(given: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The section with changes made. A change of type drops the old type's own options."""
    old = Section("filter", {} if given is None else given, FILTER_KEYS).values
    new = Section("filter", changes, FILTER_KEYS)
    if "type" in new:
        kept = ("rounds", *FILTERS[new.choice("type", FILTERS)].option_names)
        old = {key: value for key, value in old.items() if key in kept}
    if {"window", "window_seconds"} & set(new.values):
        old = {key: value for key, value in old.items() if not key.startswith("window")}
    return old | new.values


def read_filter(section: Section) -> FilterOptions:
    kind = section.choice("type", FILTERS, _DEFAULTS.type)
    least_rounds = 0 if kind == "centralized" else 1
    options = FilterOptions(
        type=kind,
        rounds=section.integer("rounds", _DEFAULTS.rounds, least_rounds, limits.ROUNDS),
        covariance=section.choice("covariance", METHODS, _DEFAULTS.covariance),
        omega=_read_omega(section) if "omega" in section else None,
        send_converged=(
            section.flag("send_converged", default=True) if "send_converged" in section else None
        ),
        learn=section.flag("learn", default=_DEFAULTS.learn),
        poles=_read_poles(section) if "poles" in section else None,
        own_measurement=section.flag("own_measurement", default=_DEFAULTS.own_measurement),
        gain_design=section.choice("gain_design", GAIN_DESIGNS, _DEFAULTS.gain_design),
        gain=section.number("gain", None, 0) if "gain" in section else None,
        window=section.integer("window", None, 1, limits.WINDOW) if "window" in section else None,
        window_seconds=(
            section.number("window_seconds", None, 1e-6) if "window_seconds" in section else None
        ),
        repeats=section.integer("repeats", _DEFAULTS.repeats, 1, 100),
        bytes_per_second=(
            section.number("bytes_per_second", None, 1) if "bytes_per_second" in section else None
        ),
    )
    taken = ("type", "rounds", *FILTERS[kind].option_names)
    for key in section.values:
        if key not in taken and getattr(options, key) != getattr(_DEFAULTS, key):
            raise section.error(key, f"does not apply to {kind}, which takes {', '.join(taken)}")
    if options.window and options.window_seconds:
        raise section.error("window_seconds", "says the same as window; keep one")
    return options


def _read_omega(section: Section) -> float | Literal["consensus"]:
    given = section.get("omega")
    if isinstance(given, str) and given.strip()[:1].isalpha():
        if given.strip().lower() != "consensus":
            raise section.error("omega", f"expected a number or consensus, not {shown(given)}")
        return "consensus"
    return section.number("omega", None, 1e-9)


def _read_poles(section: Section) -> tuple[complex, ...]:
    poles = []
    for item in section.items("poles"):
        try:
            pole = complex(str(item).replace(" ", ""))
        except ValueError:
            raise section.error("poles", f"{shown(item)} is not like 0.5 or 0.5+0.2j") from None
        if not abs(pole) < 1:
            raise section.error("poles", f"{item} must lie inside the unit circle")
        poles.append(pole if pole.imag else pole.real)
    return tuple(poles)
