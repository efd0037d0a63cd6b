"""Finding a network's topics in any bag."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.layout import SCENARIO, absolute
from dkf_ros.scenario.spec import Topic
from dkf_ros.scenario.wording import short_type, some


def find_namespace(bag: Bag, names: Iterable[str]) -> str:
    """The namespace under which the bag has the most of these relative topics; "" for none."""
    wanted = {name for name in names if not name.startswith("/")}
    votes = Counter(
        topic[:index]
        for topic in bag.topics
        for index, letter in enumerate(topic)
        if letter == "/" and topic[index + 1 :] in wanted
    )
    most = max(votes.values(), default=0)
    best = sorted(namespace for namespace, count in votes.items() if count == most)
    if len(best) > 1 and best[0]:
        raise InputError(
            f"{bag.path}: holds this network under several namespaces ({', '.join(best)}). "
            "Name absolute topics in the scenario, or keep one network in the bag"
        )
    return best[0] if best else ""


def has_topic(bag: Bag, topic: Topic, namespace: str) -> bool:
    return bag.topics.get(absolute(topic.name, namespace)) == topic.message


def messages_on(bag: Bag, topic: Topic, namespace: str) -> Iterator[Any]:
    """There are none where the bag lacks the topic, or has it with another type."""
    if has_topic(bag, topic, namespace):
        yield from (entry.message for entry in bag.messages([absolute(topic.name, namespace)]))


def stored_scenario(bag: Bag, namespace: str) -> str | None:
    """The text of the scenario that the bag was recorded with."""
    return next((message.data for message in messages_on(bag, SCENARIO, namespace)), None)


def topics_text(bag: Bag, limit: int) -> str:
    return some(
        (f"{name} ({short_type(kind)})" for name, kind in sorted(bag.topics.items())), limit
    )


def missing_topics(bag: Bag, names: Collection[str], mend: str) -> InputError:
    return InputError(
        f"{bag.path}: has no topic {some(names, 5)}. {mend}. The bag has {topics_text(bag, 60)}"
    )
