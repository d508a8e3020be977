"""Why an evaluation failed: a line for the log, a traceback, and whether its point is to blame."""

import errno
import re
import subprocess
import traceback

from rro_ng.errors import EvaluationFailed, MachineFault

#: A reason is one cell of the log, so it is cut to this many characters.
_LONGEST_REASON = 500
#: These errors speak of a disk or of the system's limits, and say nothing about a point.
_MACHINE_ERRORS = frozenset(
    getattr(errno, name)
    for name in ("ENOSPC", "EDQUOT", "EROFS", "EIO", "ESTALE", "EMFILE", "ENFILE")
    if hasattr(errno, name)
)
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")


def reason_of(error: BaseException) -> str:
    """On one line, which always has words in it."""
    lines = _lines_with_words(_text_of(error))
    if isinstance(error, subprocess.CalledProcessError):
        lines.append(last_words(_text_of(error.stderr or error.output or "")))
    reason = " ".join(" ".join(lines).split())
    if not (isinstance(error, EvaluationFailed) and reason):
        reason = ": ".join(filter(None, [type(error).__name__, reason]))
    return reason[:_LONGEST_REASON]


def trace_of(error: BaseException) -> str:
    """An objective that gives its own reason has no use for our traceback."""
    if isinstance(error, EvaluationFailed):
        return str(error)
    return "".join(traceback.format_exception(error))


def is_machines_fault(error: BaseException) -> bool:
    return isinstance(error, MachineFault) or (
        isinstance(error, OSError) and error.errno in _MACHINE_ERRORS
    )


def last_words(text: str) -> str:
    """The last line that is more than blanks or a rule of dashes, or nothing."""
    return "".join(_lines_with_words(text)[-1:]).strip()


def _lines_with_words(text: str) -> list[str]:
    return [line for line in text.splitlines() if _LETTER_OR_DIGIT.search(line)]


def _text_of(thing: object) -> str:
    try:
        return thing.decode(errors="replace") if isinstance(thing, bytes) else str(thing)
    except Exception:  # the user's own class of exception may fail to describe itself
        return ""
