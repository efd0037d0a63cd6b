"""`dkf reproduce`, mostly on a share of each paper's experiments."""

import json

import pytest

from dkf_ros.cli.main import main


@pytest.fixture
def reproduce(tmp_path, capsys):
    def run(*words, figures):
        assert main(["reproduce", *words, "--output", str(tmp_path / "new"), "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        written = sorted((tmp_path / "new").iterdir())
        assert [path.name for path in written] == [f"figure_{number}.png" for number in figures]
        assert sorted(result["figures"]) == list(map(str, written))
        assert any("stand" in note and "unknown" in note for note in result["notes"])
        return {name: table["rows"] for name, table in result["tables"].items()}

    return run


def test_battilotti(reproduce):
    tables = reproduce("battilotti", "--filter", "smdkf", "--rounds", "10", figures=[3])
    assert set(tables) == {"centralized", "table_1"}
    for row in tables["centralized"]:
        assert round(row["exact"], 4) == row["printed"]
    random10, *chains = tables["table_1"]
    assert (random10["rounds"], random10["printed"], len(chains)) == (10, None, 2)
    for row in chains:
        assert row["exact"] == pytest.approx(row["printed"], rel=0.03)
        assert row["simulated"] == pytest.approx(row["exact"], rel=0.1)


def test_battilotti_has_hcmci_1(reproduce):
    tables = reproduce("battilotti", "--filter", "hcmci-1", "--rounds", "10", figures=[3])
    _, *chains = tables["table_1"]
    assert [(row["filter"], row["printed"]) for row in chains] == [
        ("hcmci-1", 0.097),
        ("hcmci-1", 0.30),
    ]
    for row, exact in zip(chains, (0.1025, 0.3098), strict=True):
        assert row["exact"] == pytest.approx(exact, rel=5e-4)
        assert row["simulated"] == pytest.approx(exact, rel=0.1)


def test_battilotti_on_stability(reproduce):
    tables = reproduce("battilotti-stability", "--filter", "dkf", "--rounds", "1", figures=[3])
    assert [row["stable"] for row in tables["table_1"]] == [True, False, False]
    assert [row["stable_from"] for row in tables["stability"]] == [1, 43, 103]


def test_yang(reproduce):
    tables = reproduce("yang", "--filter", "modified_cm", "--rounds", "4", figures=[2, 3, 5])
    ratios = [row["exact_ratio"] for row in tables["table_1"]]
    assert ratios == sorted(ratios)
    assert ratios[-1] < tables["table_1"][-1]["printed_ratio"]
    (row,) = tables["figure_2"]
    assert [row["direct"], row["stochastic"]] == pytest.approx([row["exact"]] * 2, rel=0.02)


def test_lyu_on_directed_graphs(reproduce):
    tables = reproduce("lyu-d", "--rounds", "10", figures=[3, 4])
    (row,) = tables["example_1"]
    assert row["simulated"] == pytest.approx(row["exact"], rel=0.02)
    assert [row["l0"] is None for row in tables["theorem_1"]] == [False, True, True]
    assert [row["filter"] for row in tables["example_2"]] == ["cbdf", "cm", "ci", "centralized"]
    for row in tables["example_2"]:
        assert row["simulated"] == pytest.approx(row["exact"], rel=0.1)


def test_lyu_on_modelling_errors(reproduce):
    tables = reproduce("lyu-modelling-errors", figures=[2, 3, 4])
    for row in tables["case_1"]:
        assert row["simulated"] == pytest.approx(row["sampled"], rel=0.08)
    for row in tables["case_2"] + tables["case_3"]:
        assert row["simulated"] == pytest.approx(row["real_error"], rel=0.2)
    assert tables["case_2"][-1]["real_error"] == pytest.approx(138.5, abs=0.05)


def test_the_text_sets_our_values_beside_the_printed_ones(tmp_path, capsys):
    assert main(["reproduce", "yang", "--filter", "ci", "--output", str(tmp_path)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["ci", "0.9", "1.247"] in [line[:3] for line in lines]
    assert ["cm"] not in [line[:1] for line in lines]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lyu"], "several papers"),
        (["kalman"], "yang-fused-covariance"),
        (["yang", "--filter", "cbdf"], "no experiment on cbdf"),
        (["lyu-m", "--rounds", "3"], "continuous time"),
        (["lyu-d", "--rounds", "5000"], "from 1 to 100"),
    ],
)
def test_bad_input_writes_nothing(words, message, tmp_path, capsys):
    assert main(["reproduce", *words, "--output", str(tmp_path / "new")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
