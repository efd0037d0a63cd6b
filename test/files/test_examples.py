"""The programs in examples/ run, and find their targets."""

import re
import runpy

import pytest
from builders import ROOT


def printed_vectors(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    vectors = re.findall(r"\[(.*)\]", capsys.readouterr().out)
    return [[float(word) for word in vector.split()] for vector in vectors]


def test_the_tracker_finds_its_cart_in_fifteen_lines(capsys):
    mean, deviations = printed_vectors("tracker.py", capsys)
    assert mean == pytest.approx([5, 2, 0.5, 0], abs=0.15)
    assert max(deviations) < 0.2
    assert len((ROOT / "examples" / "tracker.py").read_text().splitlines()) <= 15


def test_each_node_over_udp_learns_what_only_others_see(capsys):
    assert printed_vectors("udp_nodes.py", capsys) == [pytest.approx([5, 0], abs=0.3)] * 3
