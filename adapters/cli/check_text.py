"""What `rro-ng run --check` prints for a person."""

import shlex
from collections.abc import Mapping
from typing import Any

from rro_ng.reading.outputs.output import quote

from .run_text import aligned, limit_text, output_text, settings_text, value_text


def findings_text(findings: Mapping[str, Any]) -> str:
    rows = {"start": settings_text(findings["x"])}
    if "start_breaks" in findings:
        lines = ["This point stands in for the start, which a run would not evaluate:"]
        rows["note"] = "\n".join([*lines, *map(limit_text, findings["start_breaks"])])
    if "command" in findings:
        rows["command"] = shlex.join(findings["command"])
        rows["folder"] = findings["folder"]
        if findings["reads_last_line"]:
            rows["last line"] = repr(findings["last_line"][:1000])
    else:
        rows["objective"] = findings["objective"]
    names = findings.get("places") or findings["outputs"]
    if names:
        rows["outputs"] = "\n".join(_output_text(name, findings) for name in names)
    if findings["status"] == "ok":
        rows |= _score_rows(findings)
    rows["time"] = f"{findings['seconds']:.3g} s"
    if findings["status"] != "ok":
        rows[findings["status"]] = findings["reason"]
    elif findings["budget"] is not None:
        total = _duration_text(findings["budget"] * findings["seconds"])
        rows["budget"] = f"{findings['budget']} evaluations, about {total} on one worker"
    if findings["earlier"]:
        rows["warm start"] = f"{findings['earlier']} earlier evaluations"
    return aligned(rows)


def _output_text(name: str, findings: Mapping[str, Any]) -> str:
    place = findings.get("places", {}).get(name, {})
    if "missing" in place:
        return f"{name} is missing\n  from {place['file']}: {place['missing']}"
    value = f"{name} = {output_text(findings['outputs'][name])}"
    if not place:
        return value
    return f"{value}\n  from {place['file']}, line {place['line']}: {quote(place['text'])}"


def _score_rows(findings: Mapping[str, Any]) -> dict[str, str]:
    rows = {}
    if "measurements" in findings:
        counts = findings["measurements"].items()
        rows["data"] = ", ".join(f"{count} measurements of {name}" for name, count in counts)
        rows["cost"] = value_text(findings["fun"])
    elif isinstance(findings["fun"], list):
        pairs = zip(findings["objectives"], findings["fun"], strict=True)
        rows["objectives"] = "\n".join(f"{text} = {value_text(value)}" for text, value in pairs)
    else:
        rows["value"] = value_text(findings["fun"])
    if findings["limits"]:
        rows["constraints"] = "\n".join(map(limit_text, findings["limits"]))
    elif findings["constraints"]:
        rows["constraints"] = "\n".join(map(_constraint_text, findings["constraints"]))
    return rows


def _duration_text(seconds: float) -> str:
    minutes = seconds / 60
    if minutes > 120:
        return f"{minutes / 60:,.0f} h"
    return f"{minutes:.0f} min" if minutes > 2 else f"{seconds:.0f} s"


def _constraint_text(number: float | None) -> str:
    if number is None:
        return value_text(number)
    return f"{number!r} ({'met' if number <= 0 else 'violated'})"
