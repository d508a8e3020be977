"""What a run's report says in words, on its page and in the terminal."""

import datetime
import math

from rro_ng.driving.diagnostics import RECENT_SHARE
from rro_ng.driving.stopping import stopped_for_good

from . import plots
from .front import ShownFront
from .summary import RunSummary, ShownPoint
from .timeline import Timeline

#: A sentence names this many limits or parameters, and counts the rest.
_MOST_NAMED = 8


def headline(summary: RunSummary, front: ShownFront | None = None) -> str:
    """The best value and where it came from, or the size of the front."""
    if front is not None and front.designs:
        return f"The front has {len(front.designs):,} point(s)."
    if front is not None and summary.succeeded.any():
        return "There is no front, since no point is feasible and finite in every objective."
    best = summary.best
    if best is None:
        return "No evaluation has given a value."
    source = _source(summary, best)
    if best.violation > 0:
        return (
            f"No point is feasible. The least violation is {best.violation:.4g}, "
            f"with the value {best.value:.10g}, {source}."
        )
    direction = "Highest" if summary.sign < 0 else "Lowest"
    return f"{direction} {summary.value_name}: {best.value:.10g}, {source}."


def findings(summary: RunSummary) -> list[str]:
    """What holds the best point where it is, and whether more evaluations would help."""
    if summary.best is None:
        return []
    found = [_fit(summary), _limits(summary), _bounds(summary), _progress(summary)]
    return [sentence for sentence in found if sentence]


def notes(summary: RunSummary) -> list[str]:
    """What a reader should know before trusting the best point."""
    if summary.folder is None:
        return ["A log alone has no bounds and no direction. This report takes it as minimised."]
    found, description = [], summary.description
    if summary.result is None:
        found.append("This run is still going, or was cut short. The report shows it so far.")
    if summary.result is None and description.fit:
        found.append("The standard errors come when the run has ended.")
    if summary.result is None and description.noisy:
        found.append(
            "The objective is noisy, so the best value logged is a lucky one. "
            "When the run ends, its estimate of the optimum takes this place."
        )
    if description.earlier:
        found.append(
            f"The {description.earlier:,} evaluation(s) of the warm start are not in the log or "
            f"the plots. They can be part of the answer only once the run has ended."
        )
    return found


def facts(summary: RunSummary, timeline: Timeline | None) -> dict[str, str]:
    """The lines at the top of the page."""
    description, table = summary.description, summary.table
    evaluations = f"{len(table.ids):,}"
    if description.budget is not None:
        evaluations += f" of {description.budget:,}"
    failed = sum(status != "ok" for status in table.statuses)
    found = {
        "Model": description.objective,
        "Minimise": ", ".join(aim.text for aim in description.objectives if not aim.maximize),
        "Maximise": ", ".join(aim.text for aim in description.objectives if aim.maximize),
        "Limits": _listed([limit.text for limit in summary.limits]) if summary.is_front else "",
        "Data": description.fit["data"] if description.fit else "",
        "Algorithm": description.algorithm,
        "Ended": summary.result["message"] if summary.result else "",
        "Evaluations": f"{evaluations}, of which {failed:,} failed",
    }
    if timeline is not None:
        found["Time"] = plots.duration(timeline.duration)
        if timeline.paused:
            paused = plots.duration(timeline.paused)
            found["Time"] += f", apart from {len(timeline.pauses)} pause(s) of {paused} in all"
        busy = plots.percent(timeline.utilisation)
        found["Workers"] = f"{len(set(table.workers) - {''}):,}, with a utilisation of {busy}"
        last = datetime.datetime.fromtimestamp((table.starts + table.seconds).max()).astimezone()
        found["Last result"] = last.strftime("%Y-%m-%d %H:%M:%S %Z")
    return {name: fact for name, fact in found.items() if fact}


def _source(summary: RunSummary, best: ShownPoint) -> str:
    if best.id is not None:
        return f"from the evaluation with id {best.id}"
    if summary.description.noisy:
        return "an estimate"
    if summary.description.earlier:
        return "from the warm start"
    return "from the run's result, which matches no row of the log"


def _fit(summary: RunSummary) -> str:
    fit = (summary.result or {}).get("fit")
    if not fit or not summary.description.fit:
        return ""
    sentence = f"The cost is half the sum of the squares of {fit['residuals']:,} residual(s)."
    variance = fit["reduced_chi_square"]
    if variance is None:
        return sentence
    if summary.description.fit.get("sigma") is None:
        return f"{sentence} Their standard deviation is estimated as {math.sqrt(variance):.3g}."
    return (
        f"{sentence} The reduced chi-square is {variance:.3g}. "
        f"It is near 1 if the model and the given sigma are right."
    )


def _limits(summary: RunSummary) -> str:
    states = summary.limit_states()
    if not states or not (summary.best is summary.best_in_log or summary.returned_limits):
        return ""
    if broken := [state.limit.text for state in states if state.note == "violated"]:
        return f"Limits that it breaks: {_listed(broken)}."
    binding = [state.limit.text for state in states if state.note == "binds"]
    return f"Limits that bind: {_listed(binding)}." if binding else "No limit binds."


def _bounds(summary: RunSummary) -> str:
    names = [name for name, note in summary.bound_notes().items() if note.startswith("on")]
    if not names:
        return ""
    return f"On a bound: {_listed(names)}. A wider range may give a better result."


def _progress(summary: RunSummary) -> str:
    """The best value so far says nothing under noise, or if the answer is not in the log."""
    gains = summary.gains()
    if summary.description.noisy or summary.best is not summary.best_in_log or not gains.last_gain:
        return ""
    verb = "is" if summary.folder and summary.result is None else "was"
    recent = f"the last {RECENT_SHARE:.0%} of its evaluations"
    gain = f"gained {gains.recent_gain:.3g}" if gains.recent_gain else "gained nothing"
    if not gains.improving:
        return (
            f"The run {verb} no longer improving: {recent} {gain}. "
            f"Its best point came after {gains.last_gain:,} evaluation(s)."
        )
    if math.isinf(gains.recent_gain):
        gain = "brought the first feasible point"
    is_final = stopped_for_good((summary.result or {}).get("message", ""))
    advice = "" if is_final else " A larger budget may gain more."
    return f"The run {verb} still improving: {recent} {gain}.{advice}"


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {rest:,} more" if rest > 0 else "")
