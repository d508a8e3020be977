"""Ctrl-C and SIGTERM, held back while state is half updated."""

import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, TypeVar

from rro_ng.errors import Terminated

T = TypeVar("T")


class Interrupts:
    """A context in which a signal raises only inside `during` or `next_of`, or on leaving.

    A signal that is ignored stays so. A handler of the user's is called at once, and the run ends
    only if that raises. Python gives signals to the main thread alone, so elsewhere this does
    nothing.
    """

    def __init__(self, enabled: bool = True) -> None:
        self._exposed = False
        self._enabled = enabled and threading.current_thread() is threading.main_thread()
        self._held: BaseException | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if self._enabled:
            for number in (signal.SIGINT, signal.SIGTERM):
                # A handler that was not set from Python shows as None, and cannot be restored.
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if kind is None and self._held is not None:
            raise self._held

    def next_of(self, slow: Iterator[T]) -> T | None:
        """The next item, or None at the end. A signal, earlier or meanwhile, is raised here."""
        return self.during(lambda: next(slow, None))

    def during(self, slow: Callable[..., T], *args: Any) -> T:
        """What `slow(*args)` returns. A signal, earlier or meanwhile, is raised here."""
        try:
            self._exposed = True
            held = self.take()
            if held is not None:
                raise held
            return slow(*args)
        finally:
            self._exposed = False

    def take(self) -> BaseException | None:
        """Hand over the signal that was held back, if any, as its exception."""
        held, self._held = self._held, None
        return held

    def _error_for(self, number: int, frame: FrameType | None) -> BaseException | None:
        previous = self._previous.get(number)
        if not callable(previous):
            return KeyboardInterrupt() if number == signal.SIGINT else Terminated()
        try:
            previous(number, frame)
        except SystemExit as error:  # a plain one would be taken for a failure of the objective
            return Terminated(error.code)  # type: ignore[arg-type]
        except BaseException as error:
            return error
        return None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        error = self._error_for(number, frame)
        if error is None:
            return
        if self._exposed:
            self._exposed = False  # a second signal must not cut the clean-up short
            raise error
        self._held = error
