"""Run folders with made-up logs, for tests whose answers can be worked out on paper."""

import csv

from rro_ng.report.run.summary import RunSummary
from rro_ng.storage.description import RunDescription, Variable
from rro_ng.storage.run_folder import RunWriter

WIDTH = Variable("width", 0, 10)
NAN = float("nan")


def row(value, *point, outputs=(), g=(), start=None, seconds=1, worker="a", status="ok", reason=""):
    return start, [status, value, *outputs], [seconds, worker, *g, *point, reason]


def failure(reason, status="failed", point=(1,), **more):
    return row(NAN, *point, status=status, reason=reason, **more)


def write_run(folder, rows, parameters=(WIDTH,), result=None, columns=(), **problem):
    """`columns` names each row's `outputs`. Rows with no start come at one a second."""
    problem = {"name": "beam.toml", "objective": "./beam"} | problem
    description = RunDescription(parameters=tuple(parameters), **problem)
    writer = RunWriter(folder)
    with writer.running(description) as run, run.log.open("w", newline="") as file:
        header = ["id", "status", "value", *columns, "start", "seconds", "worker"]
        header += [f"constraint_{number}" for number in range(description.constraints)]
        log = csv.writer(file, lineterminator="\n")
        log.writerow([*header, *(parameter.name for parameter in parameters), "reason"])
        for number, (start, before, after) in enumerate(rows):
            clock = 1.8e9 + (number if start is None else start)
            log.writerow([100 + number, *before, clock, *after])
        if result:
            writer.write_result({"message": "budget spent", "constr_violation": 0} | result)
    return RunSummary(run.path)
