"""Who could hear whom when, from a CSV file of `start,end,a,b` or from a team's bag."""

import logging
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.network.contacts import FOREVER, Contact, Timetable
from dkf_ros.network.network import namespace_of
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.topics import find_namespace, has_topic, missing_topics
from dkf_ros.recordings.csv.ids import Spellings, plain_id
from dkf_ros.recordings.csv.table import Table
from dkf_ros.recordings.files import File, existing
from dkf_ros.scenario.graph import node_id_in
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import shown, some

_log = logging.getLogger(__name__)
_COLUMNS = ("start", "end", "a", "b")
_UNBOUNDED = {"start": ("", "-inf"), "end": ("", "inf", "+inf", "infinity")}


def read_links(
    path: File, scenario: Scenario, *, quiet: bool = False, live: bool = False
) -> Timetable:
    """Raises InputError.

    `quiet` leaves out the warnings, for a file that was checked before. Beside `live` robots on an
    open graph, the file may name some that the scenario does not.
    """
    path = existing(path)
    contacts = list(
        _bag_links(path, scenario) if is_bag(path) else _csv_links(path, scenario, live)
    )
    if not quiet:
        _warn_of_idle_links(path, contacts, scenario)
    return Timetable(contacts)


def warn_unless_used(links: Timetable, path: File, first: int, last: int) -> None:
    """For a run that lasts from `first` to `last`, on the file's clock."""
    if links and not links.has_contact(first, last):
        _log.warning(
            "%s: none of its links falls within the run, from %.1f s %s, so no node hears "
            "another. Give times on the recording's clock, or from a simulation's start",
            *(path, first / 1e9, "on" if last == FOREVER else f"to {last / 1e9:.1f} s"),
        )


def _warn_of_idle_links(path: Path, contacts: list[Contact], scenario: Scenario) -> None:
    graph = scenario.network.graph.to_undirected(as_view=True)
    index = {name: node for node, name in enumerate(scenario.namespaces)}
    pairs = dict.fromkeys(each[2:] for each in contacts if {each.a, each.b} <= index.keys())
    idle = [f"{a} with {b}" for a, b in pairs if not graph.has_edge(index[a], index[b])]
    if scenario.is_centralized:
        _log.warning("%s: has no effect, as a centralized node hears every sensor itself", path)
    elif not contacts:
        _log.warning("%s: lists no links, so no node hears another", path)
    elif idle and not scenario.network.is_open:
        _log.warning(
            "%s: links %s, but the scenario's graph has no such edge, so they never hear each "
            "other. Add the edge, or use graph.type: open",
            *(path, some(idle, 3)),
        )


def _csv_links(path: Path, scenario: Scenario, live: bool) -> Iterator[Contact]:
    with closing(Table(path, _COLUMNS, ())) as table:
        names = _Names(scenario, table, strangers=live and scenario.network.is_open)
        for cells in chain.from_iterable(map(table.rows_of, table.blocks())):
            start = _time(table, cells, "start", -FOREVER)
            end = _time(table, cells, "end", FOREVER)
            a, b = (names.in_column(cells, column) for column in "ab")
            if end < start:
                raise table.error("it ends before it starts; swap the two times")
            if a == b:
                raise table.error(f"links {a} to itself; name two nodes")
            yield Contact(start, end, a, b)


def _time(table: Table, cells: list[str], column: str, unbounded: int) -> int:
    cell = cells[table.columns[column]]
    if cell.lower() in _UNBOUNDED[column]:
        return unbounded
    if (stamp := table.stamp(cells, column)) is None:
        raise table.error(f"{column} is {shown(cell)}; write seconds, or nothing for no {column}")
    return stamp


class _Names:
    """A node's namespace, from its id or its namespace as a spreadsheet may have spelt it."""

    def __init__(self, scenario: Scenario, table: Table, *, strangers: bool) -> None:
        self._scenario, self._table, self._strangers = scenario, table, strangers
        self._namespaces = {name: name for name in scenario.namespaces}
        self._namespaces |= zip(map(str, scenario.network.ids), scenario.namespaces, strict=True)
        self._spellings = Spellings(self._namespaces)

    def in_column(self, cells: list[str], column: str) -> str:
        cell = cells[self._table.columns[column]]
        if name := self._spellings.meant_by(cell):
            return self._namespaces[name]
        if self._strangers and (node_id := node_id_in(plain_id(cell))) is not None:
            return namespace_of(node_id)
        known = some(self._scenario.network.ids, 30)
        raise self._table.error(
            f"{column} is {shown(cell)}, which is no node of {self._scenario.name}. "
            f"Write one of {known}"
        )


def _bag_links(path: Path, scenario: Scenario) -> list[Contact]:
    with Bag(path) as bag:
        topics = [layout.neighbours(name).name for name in scenario.namespaces]
        namespace = find_namespace(bag, topics)
        if (contacts := heard_in_bag(bag, namespace, scenario)) is None:
            raise missing_topics(bag, topics, "Give the links as a CSV file of start,end,a,b")
    return contacts


def heard_in_bag(bag: Bag, namespace: str, scenario: Scenario) -> list[Contact] | None:
    """The spans in which a node `b` heard a node `a`. None if no node's neighbours are recorded."""
    listeners = {
        layout.absolute(layout.neighbours(name).name, namespace): name
        for name in scenario.namespaces
        if has_topic(bag, layout.neighbours(name), namespace)
    }
    if not listeners:
        return None
    period, contacts = scenario.period_ns, list[Contact]()
    latest: dict[tuple[str, str], int] = {}  # Each pair's last place in `contacts`
    for topic, _, message in bag.messages(listeners):
        # A step's messages are sent once its measurements are in, and within a period of that.
        start = stamp_ns(message.header.stamp) + scenario.measurement_wait_ns
        for sender in message.names:
            pair = sender, listeners[topic]
            if pair in latest and contacts[latest[pair]].end == start:
                contacts[latest[pair]] = contacts[latest[pair]]._replace(end=start + period)
            else:
                latest[pair] = len(contacts)
                contacts.append(Contact(start, start + period, *pair))
    return contacts
