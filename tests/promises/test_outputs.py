"""Problem files with outputs and expressions: designs, trade-offs and fits, also over a resume."""

import json
from pathlib import Path

import numpy as np
import pytest
from promises.common import column, mixtures, non_dominated, remove_locks, rows_of, write_problem

RUN = "run problem.toml --json --out"
BUDGET = 14
#: Its arguments are the id, a and b. At one evaluation it copies the run's folder, which is then
#: as a kill would leave it. A failing evaluation prints the best results of all.
SOLVER = """[ "$1" != "$COPY_AT" ] || cp -R ../.. ../../../killed 2> /dev/null
if [ $(($1 % 5)) = {failing} ]; then printf 'mass = 0\\nlift = 99\\n'; exit 3; fi
if [ $(($1 % 4)) = {unlucky} ] && mkdir "../../../tried-$1" 2> /dev/null; then exit 4; fi
awk -v a="$2" -v b="$3" 'BEGIN {{
    printf "mass = %.17g\\nlift = %.17g\\ntime level\\n", a + b, a * b
    for (time = 0; time <= 3; time++) printf "%d %.17g\\n", time, a + b * time
}}'"""
OUTPUTS = """[outputs]
mass = { after = "mass" }
lift = { pattern = 'lift = (\\S+)' }
time = { after = "time level", column = 1 }
level = { after = "time level", column = 2 }"""
TIMES, LEVELS = np.array([0.5, 1, 2.25, 3]), np.array([3.9, 5.2, 7.4, 9.1])
GOALS = {
    "minimize": 'minimize = "mass"',
    "maximize": 'maximize = "lift - a^2"',
    "front": 'minimize = ["mass"]\nmaximize = ["lift"]',
    "fit": """[fit]
        data = "data.csv"
        compare = { level = "h" }
        along = { time = "t" }
        sigma = 0.5""",
}


def losses(goal, a, b):
    """What each goal makes of a point, with the signs that make lower better."""
    residuals = (a + b * TIMES - LEVELS) / 0.5
    return {
        "maximize": [a * a - a * b],
        "front": [a + b, -a * b],
        "fit": [residuals @ residuals / 2],
    }[goal]


def write_design(goal, features=(), keys=""):
    limits = ["max(level) <= 12"] * ("limit" in features) + ["a + 1 >= b"] * ("free" in features)
    keys += f"\nconstraints = {json.dumps(limits)}" * bool(limits)
    keys += "\nretries = 1" * ("retries" in features)
    keys += '\nwarm_start = "earlier"' * ("warm" in features)
    parameters = "a = { low = 1, high = 5 }\nb = { low = 1, high = 5 }"
    if "stock" in features:
        parameters = (
            "a = { values = [1, 1.5, 2.5, 3, 4, 5] }\nb = { low = 1, high = 5, step = 0.125 }"
        )
    failing, unlucky = 4 if "failures" in features else 9, 1 if "retries" in features else 9
    solver = SOLVER.format(failing=failing, unlucky=unlucky)
    write_problem(f"{keys}\n{GOALS[goal]}\n{OUTPUTS}", parameters, solver, "{id} {a} {b}")
    np.savetxt("data.csv", np.c_[TIMES, LEVELS], delimiter=",", header="t,h", comments="")


def points_of(folder, status="ok"):
    rows = [row for row in rows_of(f"{folder}/log.csv") if row["status"] == status]
    return list(zip(column(rows, "a"), column(rows, "b"), strict=True))


def check_the_answer(goal, result, feasible):
    """It is the best of the feasible points, with its own outputs, and in the user's signs."""
    signs = {"maximize": [-1], "front": [1, -1]}.get(goal, [1])
    answers = result["front"] if goal == "front" else [result]
    for answer in answers:
        a, b = answer["x"]["a"], answer["x"]["b"]
        assert (a, b) in feasible
        assert np.multiply(signs, answer["fun"]) == pytest.approx(losses(goal, a, b))
        assert answer["outputs"]["lift"] == pytest.approx(a * b)
        assert answer["outputs"]["level"] == pytest.approx(a + b * np.arange(4))
    found = sorted(np.multiply(signs, answer["fun"]).tolist() for answer in answers)
    expected = non_dominated(losses(goal, *point) for point in feasible)
    assert np.array(found) == pytest.approx(np.array(expected))


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["maximize", "front", "fit"])
@pytest.mark.parametrize(
    "features",
    mixtures(["limit", "free", "stock", "failures", "retries", "warm", "extended"])[1:],
    ids=" ".join,
)
def test_a_killed_runs_answer_is_the_best_feasible_one_that_it_knows(
    goal, features, cli, monkeypatch
):
    earlier = []
    if "warm" in features:  # from a run with another goal and no limits
        write_design("minimize" if goal == "maximize" else "maximize", {"stock"} & set(features))
        cli(RUN, "earlier --budget 4")
        earlier = points_of("earlier")
    write_design(goal, features)
    if "extended" in features:
        cli(RUN, "run --budget 7")
    monkeypatch.setenv("COPY_AT", str(BUDGET - 2))
    cli(RUN, f"run --budget {BUDGET}")
    monkeypatch.delenv("COPY_AT")
    remove_locks(Path("killed"))
    result = json.loads(cli(RUN, f"killed --budget {BUDGET}").out)

    worked, failed = points_of("killed"), points_of("killed", "failed")
    assert result["nfev"] == len(worked + failed) == BUDGET
    assert result["nfail"] == len(failed) and bool(failed) == ("failures" in features)
    assert not set(worked) & set(earlier)
    assert "free" not in features or all(a + 1 >= b for a, b in worked + failed)
    assert "stock" not in features or all(a % 0.5 == b % 0.125 == 0 for a, b in worked + failed)
    feasible = [
        (a, b)
        for a, b in worked + earlier
        if ("limit" not in features or a + 3 * b <= 12) and ("free" not in features or a + 1 >= b)
    ]
    check_the_answer(goal, result, feasible)
    assert result == json.loads(Path("killed/result.json").read_text())
    if "extended" not in features:
        assert worked == points_of("run")


@pytest.mark.slow
@pytest.mark.parametrize("sigma", ["", "sigma = 0.5"])
def test_a_straight_lines_errors_are_the_textbooks_and_sigma_is_taken_as_given(sigma, cli):
    write_design("fit")
    problem = Path("problem.toml")
    problem.write_text(problem.read_text().replace("sigma = 0.5", sigma))
    result = json.loads(cli(RUN, "run --budget 30").out)
    design = np.c_[np.ones(4), TIMES]
    line, (squares,), *_ = np.linalg.lstsq(design, LEVELS)
    variance = 0.25 if sigma else squares / 2
    errors = np.sqrt(variance * np.linalg.inv(design.T @ design).diagonal())
    assert list(result["x"].values()) == pytest.approx(line, rel=1e-5)
    assert list(result["standard_errors"].values()) == pytest.approx(errors, rel=1e-3)
    assert (result["fit"]["residuals"], result["fit"]["degrees_of_freedom"]) == (4, 2)
    assert column(rows_of("run/fit.csv"), "fitted") == pytest.approx(design @ line, rel=1e-5)


ONE_AT_A_TIME = 'algorithm = "UniformSearch"\n[options]\npopulation = 1\n'
GAIN = '[outputs]\ngain = { after = "gain" }'


@pytest.mark.parametrize(("goal", "count"), [("maximize", 9), ("minimize", 4)])
def test_patience_counts_gains_in_the_users_direction(goal, count, cli):
    keys = f'{goal} = "gain"\npatience = "3D"\n{ONE_AT_A_TIME}{GAIN}'
    write_problem(keys, solver="echo gain $(($1 < 5 ? $1 : 5))", given="{id} {x}")
    result = json.loads(cli(RUN, "run").out)
    assert (result["nfev"], result["success"]) == (count, True) and "patience" in result["message"]


def test_a_target_of_a_maximised_expression_counts_only_within_the_limits(cli):
    keys = f'maximize = "2 * gain"\ntarget = 6\nconstraints = ["gain > 4"]\n{ONE_AT_A_TIME}{GAIN}'
    write_problem(keys, solver="echo gain $1", given="{id} {x}")
    result = json.loads(cli(RUN, "run").out)
    assert (result["nfev"], result["fun"], result["outputs"]) == (6, 10, {"gain": 5})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "is_met"),
    [
        ("gain <= 4", True),
        ("gain < 4", False),
        ("gain >= 4", True),
        ("4 > gain", False),
        ("-gain <= -5", False),
        ("-gain >= -5", True),
        ("3 <= gain <= 5", True),
        ("1 <= gain <= 3", False),
        ("5 <= gain <= 9", False),
        ("sag <= 2", False),
        ("sag >= 1", True),
        ("sag >= 2", False),
        ("mean(sag) <= 2", True),
        ("gain - 4.5 >= 0", False),
        ("sqrt(-gain) <= 1", False),
    ],
)
def test_a_limit_is_met_as_it_reads_and_by_each_row_of_a_series(limit, is_met, cli):
    keys = (
        f'minimize = "x"\nconstraints = ["{limit}"]\n{GAIN}\nsag = {{ after = "sag", column = 1 }}'
    )
    write_problem(keys, solver=r"printf 'gain 4\nsag\n1\n3\n2\n'")
    result = json.loads(cli(RUN, "run --budget 1", status=0 if is_met else 1).out)
    assert result["success"] == all(each["met"] for each in result["limits"]) == is_met


def test_a_missing_output_fails_the_evaluation_and_is_tried_again_as_often_as_asked(cli):
    solver = 'echo "$1" >> ../../../calls; [ "$1" = 1 ] || echo "gain $1"'
    write_problem(f'minimize = "gain"\nretries = 2\n{GAIN}', solver=solver, given="{id} {x}")
    result, rows = json.loads(cli(RUN, "run --budget 3").out), rows_of("run/log.csv")
    assert sorted(Path("calls").read_text().split()) == list("01112")
    assert (result["nfev"], result["nfail"], len(rows)) == (3, 1, 3)
    assert [row["id"] for row in rows if "gain" in row["reason"]] == ["1"]


def test_the_program_gets_the_named_file_as_its_standard_input(cli):
    Path("case").mkdir()
    Path("case/commands.in").write_text("gain <<x>> {x}\n")
    keys = 'template = "case"\nstdin = "commands"\ndelimiters = ["<<", ">>"]\nminimize = "gain"\n'
    write_problem(keys + GAIN, 'x = { low = 1, high = 5, format = ".2f" }', "cat", given="")
    result = json.loads(cli(RUN, "run --budget 4").out)
    assert result["fun"] == result["x"]["x"] == round(result["fun"], 2)


def test_parameters_that_only_act_as_their_sum_cost_one_degree_of_freedom(cli):
    Path("model.py").write_text("def f(a, b):\n    return {'level': [a + b] * 4}\n")
    Path("data.csv").write_text("h\n1\n2\n3\n6\n")
    Path("problem.toml").write_text(
        """objective = "model.py:f"
        parameters = { a = { low = 0, high = 4 }, b = { low = 0, high = 4 } }
        fit = { data = "data.csv", compare = { level = "h" } }"""
    )
    fit = json.loads(cli(RUN, "run --budget 25").out)["fit"]
    assert fit["degrees_of_freedom"] == 3
    assert fit["reduced_chi_square"] == pytest.approx(np.var([1, 2, 3, 6], ddof=1))
