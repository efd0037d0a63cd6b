"""`dkf view`: a running network or a bag, in a browser."""

import argparse
import json
import logging
from contextlib import nullcontext
from pathlib import Path

from dkf_ros.cli.options import Outcome, whole_number
from dkf_ros.errors import InputError
from dkf_ros.ros.discovery import where_it_looks
from dkf_ros.ros.processes.runtime import require_ros, stop_on_signals
from dkf_ros.ros.watching import checked_namespace, live_networks, watching
from dkf_ros.watch.networks import Networks
from dkf_ros.watch.server import LOOPBACK, USUAL_PORT, ViewServer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", nargs="?", metavar="BAG", help="play it, in place of the running network")
    add("--namespace", metavar="NS", help="only the network under it")
    add_address(parser)


def add_address(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default=LOOPBACK, help="the view's address (default: this computer alone)")
    add("--port", type=whole_number(0, 65535), help=f"by default {USUAL_PORT}, or any that is free")


def open_server(networks: Networks, source: str, arguments: argparse.Namespace) -> ViewServer:
    server = ViewServer(networks, source, arguments.host, arguments.port)
    if not server.is_private:
        logging.getLogger(__name__).warning(
            "the view has no password: whoever reaches %s sees the network", server.url
        )
    return server


def run(arguments: argparse.Namespace) -> Outcome:
    namespace = checked_namespace(arguments.namespace)
    if arguments.bag:
        networks, source = _recorded(arguments.bag, namespace), Path(arguments.bag).name
    else:
        require_ros()
        networks, source = live_networks(), where_it_looks()
    with open_server(networks, source, arguments) as server:
        stop = stop_on_signals()
        filling = (
            nullcontext() if arguments.bag else watching(networks, namespace, stop, draws=True)
        )
        with filling, server.serving():
            invitation = f"The view is at {server.url} until Ctrl-C."
            print(json.dumps({"url": server.url}) if arguments.json else invitation, flush=True)
            while not stop.wait(0.5):
                pass
    raise SystemExit(0)  # Its result is out already.


def _recorded(bag: str, namespace: str | None) -> Networks:
    from dkf_ros.watch.playback import read_networks  # dkf run does without its imports.

    networks = read_networks(bag)
    if namespace is not None:
        if namespace not in networks.histories:
            known = ", ".join(sorted(networks.histories))
            raise InputError(f"{bag}: has no network under {namespace}, only under {known}")
        networks.histories = {namespace: networks.histories[namespace]}
    return networks
