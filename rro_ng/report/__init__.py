"""Tables and plots from IOHprofiler logs and from single runs (docs/guides/campaigns.md)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparison import Comparison
    from .logs import read_logs
    from .page import write_report
    from .plots import plot_convergence, plot_ecdf, plot_ranking, plot_significance
    from .run.plots import plot_timeline
    from .single_run import plot_flights, plot_history

__all__ = [
    "Comparison",
    "plot_convergence",
    "plot_ecdf",
    "plot_flights",
    "plot_history",
    "plot_ranking",
    "plot_significance",
    "plot_timeline",
    "read_logs",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """Import on use: a campaign's ranking should not wait for matplotlib."""
    if name in __all__:
        for home in ("logs", "comparison", "single_run", "plots", "page", "run.plots"):
            module = importlib.import_module(f".{home}", __name__)
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """So that `help`, completion and the manual see the names that are not imported yet."""
    return sorted({*globals(), *__all__})
