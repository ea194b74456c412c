"""The benches' bookkeeping and judging. Nothing here depends on how long a solve takes."""

import json
from argparse import Namespace

import numpy as np
import pytest
from benches import problems, release, report, scale, stress, study, sydney, targets
from benches.peers import __main__ as peers
from benches.peers import drivers, tap_b


def rows(folder, name):
    return json.loads((folder / f"{name}.json").read_text())["rows"]


def test_a_table_keeps_earlier_rows_and_replaces_repeated_ones(tmp_path):
    first = report.Table(tmp_path, "times", ["name"])
    first.add({"name": "a", "seconds": 1.0})
    first.add({"name": "b", "seconds": 2.0})
    second = report.Table(tmp_path, "times", ["name"])
    second.add({"name": "a", "seconds": 1e-8, "met": False})
    assert "| a | 1e-8 | NO |\n| b | 2 |  |" in (tmp_path / "times.md").read_text()
    assert (first.finish(), second.finish()) == (0, 1)


def test_lost_flow_does_not_pass_for_a_small_gap(data_dir):
    problem = problems.public("Braess")
    assert problem.judge(np.array([4.0, 2, 2, 2, 4])).reaches(1e-8)
    assert not problem.judge(np.array([3.0, 3, 3, 0, 2])).reaches(1)


def test_a_target_is_missed_if_the_gap_is_not_reached(data_dir, tmp_path):
    only = ["--checks", "speed", "--instances", "Barcelona", "--out", str(tmp_path)]
    assert targets.main([*only, "--time-limit", "0"]) == 1
    (row,) = rows(tmp_path, "targets")
    assert "NOT CONFIRMED" in row["note"]


def test_every_stress_variant_is_the_same_problem_for_the_referee(data_dir, tmp_path):
    assert stress.main(["--instances", "Anaheim", "--gap", "1e-5", "--out", str(tmp_path)]) == 0
    assert len(rows(tmp_path, "stress")) == 4


@pytest.mark.parametrize("family", ["city", "expander"])
def test_a_fresh_process_solves_a_generated_problem(data_dir, tmp_path, family):
    assert scale.main(["--families", family, "--sizes", "20", "--out", str(tmp_path)]) == 0
    (row,) = rows(tmp_path, "scale")
    assert row["process MB"] > row["solver MB"] > 0


def test_the_study_writes_times_counts_and_plots(data_dir, tmp_path):
    only = ["--instances", "SiouxFalls", "--algorithms", "b", "--out", str(tmp_path)]
    assert study.main(only) == 0
    assert rows(tmp_path, "study")[0]["s to 1e-14"] >= rows(tmp_path, "study")[0]["s to 1e-4"]
    textbook, accelerated = rows(tmp_path, "study")
    assert textbook["iterations"] > 10 * accelerated["iterations"]
    assert rows(tmp_path, "study-counts")[0]["flow_shifts"] > 0
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_two_commands_at_once_keep_each_others_rows(tmp_path):
    slow, quick = (report.Table(tmp_path, "times", ["name"]) for _ in range(2))
    quick.add({"name": "a"})
    slow.add({"name": "b"})
    assert [row["name"] for row in rows(tmp_path, "times")] == ["a", "b"]


def test_our_half_is_added_to_a_peers_saved_half(data_dir, tmp_path):
    table = report.Table(tmp_path, "peers", peers.KEY)
    half = {"instance": "Braess", "gap": 1e-8, "peer s": 1e6, "peer gap": None}
    table.add(half | {"peer": "tap-b", "peer reached": True, "same s": 7.0})
    table.add(half | {"peer": "pytraf", "peer reached": False})
    assert peers.main(["--side", "ours", "--out", str(tmp_path)]) == 0
    finished, stopped = rows(tmp_path, "peers")
    assert finished["peer s"] == 1e6 and "same s" not in finished
    assert finished["peer / auto"] == report.cell(1e6 / finished["auto s"])
    assert stopped["peer / auto"].startswith("over ")


def test_the_log_of_tap_b_tells_when_it_passed_each_gap():
    gaps = enumerate([1e-2, 5e-5, 2e-5], 1)
    lines = [drivers.Line(10.0 * i, i, f"Iteration {i}: gap {gap:.15f}, obj 1") for i, gap in gaps]
    stopped = tap_b.outcome(drivers.Watched(lines), None, 35, "build 1")
    assert (stopped.seconds, stopped.passed) == (35, {1e-4: 20})


def test_rivals_take_turns_and_the_fastest_run_of_each_counts():
    clock = iter([3, 9, 2, 7, 4, 8])
    options = Namespace(rounds=3, repeat_within=np.inf)
    best = release.in_turns(options, *[lambda: {"seconds": next(clock)}] * 2)
    assert [run["seconds"] for run in best] == [2, 7]
    assert release.by_round(*best[::-1]) == {"median ratio": 3, "ratios": "2.00 to 3.50"}


def test_the_projection_follows_amdahls_law():
    assert release.amdahl(0.04, 16) == pytest.approx(10)


def test_twelve_dense_classes_are_refereed(data_dir, tmp_path):
    assert sydney.main(["--zones", "4", "--scale", "20", "--out", str(tmp_path)]) == 0
    (row,) = rows(tmp_path, "sydney")
    assert row["process MB"] > row["solver MB"] > 0
    assert row["time over free flow"] > 1.1
