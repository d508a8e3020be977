"""Progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

import contextlib
import datetime
import math
import sys
import time
from typing import Any

#: With no terminal, the first line comes after this many seconds, and none sooner after another.
_SHORTEST_PAUSE_SECONDS = 2.0
#: The pause between lines then grows to this share of the time so far, to keep a job's file short.
_PAUSE_SHARE = 0.2
#: However long a run has gone on, its news is never older than this.
_LONGEST_PAUSE_SECONDS = 600.0


class Progress:
    """Counts `unit`s up to `total`. Does nothing, and imports nothing, unless `shown`."""

    def __init__(self, shown: bool, total: int | None, unit: str, done: int = 0) -> None:
        self.shown = bool(shown)
        self._total = total
        self._unit = unit
        self._done = done
        self._facts = ""
        self._began = time.monotonic()
        self._next_line = self._began + _SHORTEST_PAUSE_SECONDS
        self._printed: tuple[int, str] | None = None
        self._bar: Any = None
        if shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, unit=unit, miniters=0)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self.shown:
            self._print_news()

    def show(
        self,
        done: int,
        best: float | None = None,
        *,
        violation: float = 0.0,
        failed: int | None = None,
        busy: tuple[int, int] | None = None,
    ) -> None:
        """`busy` is how many workers are evaluating, and how many there are."""
        if not self.shown:
            return
        facts = [] if best is None else [f"best {best:.6g}"]
        if 0 < violation < math.inf:
            facts.append(f"infeasible by {violation:.3g}")
        if failed is not None:
            facts.append(f"{failed} failed")
        if busy is not None and busy[1] > 1:
            facts.append(f"{busy[0]}/{busy[1]} busy")
        self._done, self._facts = done, ", ".join(facts)
        if self._bar is not None:
            self._bar.set_postfix_str(self._facts, refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._next_line:
            self._print_news()

    def _print_news(self) -> None:
        if (self._done, self._facts) == self._printed:
            return
        self._printed = (self._done, self._facts)
        seconds = time.monotonic() - self._began
        pause = min(max(_SHORTEST_PAUSE_SECONDS, _PAUSE_SHARE * seconds), _LONGEST_PAUSE_SECONDS)
        self._next_line = self._began + seconds + pause
        count = self._done if self._total is None else f"{self._done}/{self._total}"
        line = f"{count} {self._unit}s after {datetime.timedelta(seconds=round(seconds))}"
        with contextlib.suppress(OSError):  # the job's file may be on a disk that is full
            print(", ".join(filter(None, [line, self._facts])), file=sys.stderr, flush=True)
