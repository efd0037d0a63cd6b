"""Neighbours that disagree, run on another clock, or send rubbish."""

import gc
import sys
from types import FunctionType, ModuleType

import numpy as np
import pytest
from builders import document, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from packets import parcels_of, tags_with
from trial import VARIANTS, Trial, variant_id

from dkf_ros.estimators.record import Record
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.status import StatusWatch
from dkf_ros.scenario.nodes import node_config

SECOND, PERIOD = 10**9, 10**8


def messages_of(setup, node, steps, offset=0):
    """What a node sends, with the true time of each, when its clock leads by `offset`."""
    agent, sent = Agent(node_config(setup, node), lambda *_: None), []
    now = 100 * SECOND
    while now < 100 * SECOND + steps * PERIOD:
        sent += [(now, out) for out in agent.advance(now + offset) if isinstance(out, Message)]
        now = agent.wake_time - offset
    return sent


def listen(setup, sent):
    warnings = []
    agent = Agent(node_config(setup, 1), lambda _, text: warnings.append(text))
    agent.advance(100 * SECOND)
    for now, message in sent:
        agent.advance(now)
        agent.on_message(0, message, now)
    return StatusWatch(agent).status(now).neighbours[0], warnings


@pytest.mark.parametrize(
    ("part", "changes"),
    [
        ("filter.type is ci and ours is modified_ci", {"filter": {"type": "ci", "rounds": 3}}),
        ("filter.covariance is direct", {"filter": {"covariance": "direct", "rounds": 3}}),
        ("filter.rounds is 2 and ours is 3", {"filter": {"rounds": 2}}),
        ("period is 0.2 and ours is 0.1", {"period": 0.2}),
        ("frame is 'odom' and ours is 'map'", {"frame": "odom"}),
        (
            "model.acceleration_noise is 1.01 and ours is 1.",
            {"model": document()["model"] | {"acceleration_noise": 1.01}},
        ),
    ],
)
def test_neighbours_that_disagree_refuse_each_other_and_say_why(part, changes):
    sent = messages_of(scenario(**changes), 0, 5)
    status, warnings = listen(scenario(), sent)
    assert status.values["refused_mismatch"] == len(sent)
    assert status.values["received"] == 0
    assert f"its {part}" in status.problems[0].text
    assert "sensor_0" in warnings[0]
    assert f"its {part}" in warnings[0]


@pytest.mark.parametrize("offset", [0, 0.07, -0.07, 3.0, -40.0])
def test_a_clock_offset_is_measured_and_reported(offset):
    status, _ = listen(scenario(), messages_of(scenario(), 0, 10, round(offset * SECOND)))
    assert status.values["clock_offset_s"] == pytest.approx(offset)
    told = [each.text for each in status.problems if each.text.startswith("its clock")]
    assert len(told) == (offset != 0)
    assert all(("ahead" if offset > 0 else "behind") in problem for problem in told)


def test_loss_is_measured_for_each_neighbour():
    sent = messages_of(scenario(), 0, 60)
    status, _ = listen(scenario(), [each for number, each in enumerate(sent) if number % 4 != 1])
    assert status.values["loss"] == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        ("not_finite", lambda m: m._replace(values=m.values * np.nan)),
        ("not_finite", lambda m: m._replace(values=m.values + 1e308)),
        ("wrong_size", lambda m: m._replace(values=m.values[:-1])),
        ("wrong_size", lambda m: m._replace(tags=(1, 2))),
        ("malformed", lambda m: m._replace(round=3)),
        ("malformed", lambda m: m._replace(sender="sensor_2")),
        ("malformed", lambda m: m._replace(epoch=2**60)),
    ],
)
def test_a_bad_message_is_refused_and_counted(cause, spoil):
    sent = [(now, spoil(message)) for now, message in messages_of(scenario(), 0, 2)]
    status, warnings = listen(scenario(), sent)
    assert status.values[f"refused_{cause}"] == status.values["refused"] == len(sent)
    assert "sensor_0" in warnings[0]


WILD_INTEGERS = st.one_of(st.integers(-3, 40), st.integers(-(2**63), 2**63 - 1))
WILD_FLOATS = st.one_of(
    st.floats(), st.floats(-10, 10), st.sampled_from([0.0, 1e140, -1e90, 1e-300])
)
SPOILERS = st.lists(
    st.one_of(
        st.tuples(st.sampled_from(["step", "round", "sent", "born"]), WILD_INTEGERS),
        st.tuples(st.sampled_from(["epoch", "since", "matrices_step"]), WILD_INTEGERS),
        st.tuples(st.sampled_from(["sender", "setup"]), st.text(max_size=20)),
        st.tuples(st.just("tags"), st.lists(WILD_INTEGERS, max_size=4).map(tuple)),
        st.tuples(st.just("values"), st.lists(WILD_FLOATS, max_size=40).map(np.array)),
        st.tuples(
            st.just("handover"), st.lists(WILD_FLOATS, min_size=20, max_size=20).map(np.array)
        ),
        st.tuples(st.just("poke"), st.tuples(st.integers(0, 99), WILD_FLOATS)),
        st.tuples(st.just("scale"), WILD_FLOATS),
        st.tuples(st.just("senior"), WILD_FLOATS),
    ),
    min_size=1,
    max_size=12,
)


def spoiled(message, kind, value):
    """Mostly well formed, so that the fault gets past the first checks."""
    values = message.values.copy()
    with np.errstate(all="ignore"):
        if kind == "poke":
            values[value[0] % max(1, len(values)) :][:1] = value[1]
        elif kind == "scale":
            values *= value
        elif kind == "senior":
            handover = np.append([value] * 4, np.eye(4) * abs(value))
            return message._replace(epoch=message.step, handover=handover)
        else:
            return message._replace(**{kind: value})
    return message._replace(values=values)


@pytest.mark.parametrize("options", VARIANTS, ids=variant_id)
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(spoilers=SPOILERS)
def test_no_message_raises_or_makes_an_estimate_that_is_not_finite(options, spoilers):
    trial = Trial(scenario(filter=options))
    deliver, left = trial.agents[1].on_message, list(spoilers)
    trial.run(2)
    trial.agents[1].on_message = lambda sender, message, now: deliver(
        sender, spoiled(message, *left.pop()) if left else message, now
    )
    for _ in range(9):
        estimates = trial.run()
        assert len(estimates) == 4
        for _, (mean, covariance), _ in estimates.values():
            assert np.isfinite(mean).all()
            assert np.isfinite(covariance).all()


def footprint(root):
    seen, stack, size = set(), [root], 0
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            size += sys.getsizeof(item)
            stack += gc.get_referents(item)
    return size


@pytest.mark.parametrize("options", [{}, {"send_converged": False}, {"type": "flooding"}], ids=str)
def test_a_flood_of_messages_does_not_grow_the_node(options):
    setup = scenario(filter=options)
    agent, sizes = Agent(node_config(setup, 1), lambda *_: None), []
    agent.start_at(1)
    parcels, sensor = parcels_of(setup), setup.sensors[0].model

    def rubbish(step, random):
        records = [
            Record(step * PERIOD, source, sensor.observe(random.normal(size=(1, 1)), sensor.R))
            for source in random.integers(2**20, size=2).tolist()
        ]
        return tags_with(parcels.wrap([record])[0] for record in records)

    template = messages_of(setup, 0, 1)[0][1]._replace(born=0, epoch=1, since=1)
    template = template._replace(
        handover=template.handover[:0] if "type" in options else template.handover
    )
    for step in range(1, 901):
        random = np.random.default_rng(step % 400)  # So that the node holds as much 400 steps on.
        now = step * PERIOD + PERIOD // 4
        agent.advance(now)
        for life in range(12):
            message = template._replace(step=step + int(random.integers(-6, 3)), sent=now)
            message = message._replace(round=int(random.integers(3)), born=now - 99 + life)
            if options.get("type") == "flooding":
                message = message._replace(tags=rubbish(message.step, random))
            outputs = agent.on_message(0, message, now)
            assert all(
                np.isfinite(out.belief.mean).all() for out in outputs if hasattr(out, "belief")
            )
        if step % 400 == 100:
            sizes.append(footprint(agent))
    assert agent.health.neighbours[0].received > 5000
    # Between the two lie 4,800 messages, so a leak of two bytes for each would show.
    assert sizes[2] < sizes[1] + 7000
