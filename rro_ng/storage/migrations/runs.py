"""The state of a run and of `AnyOrder`, as formats 1 and 2 stored it."""

from typing import Any

import numpy as np

from rro_ng.driving.any_order import AnyOrder
from rro_ng.driving.run_state import RunState
from rro_ng.driving.unbounded import UnboundedSearch
from rro_ng.evaluation.reasons import last_words
from rro_ng.models.lag import Lag
from rro_ng.state import migration
from rro_ng.storage.log_writer import LogMark


@migration(AnyOrder)
def _any_order(search: Any, version: int) -> None:
    if version < 3:
        search._lag = Lag(search._lag)


@migration(UnboundedSearch)
def _unbounded_search(search: Any, version: int) -> None:
    if version < 3:
        search._objectives = 1
        search._has_start = True


@migration(RunState)
def _run_state(state: Any, version: int) -> None:
    if version < 2:
        state.known = 0
        state.first_id = state.optimizer.evaluations
        state.early = {}
        state.any_order = None
        state.tickets = 0
        state.capacity = 1
        state.log_mark = LogMark()
    if version < 3:
        del state.tickets
        state.early = {id: np.array(row) for id, row in state.early.items()}
        state.rejected = 0
        state.first_reason = last_words(state.first_trace)
        # The history has no gains of a run that is not yet feasible, so its patience starts anew.
        gains = state.history.rows[:, 0]
        state.last_gain = int(gains[-1]) if len(gains) else state.evaluations
        if state.any_order is not None:
            _count_tickets_from(state.any_order, state.first_id)


def _count_tickets_from(search: Any, first_id: int) -> None:
    """Tickets counted from 0, and the ids of the log from `first_id`. Now they are the same."""
    search._tickets = {str(first_id + int(ticket)): out for ticket, out in search._tickets.items()}
    search._asks += first_id
