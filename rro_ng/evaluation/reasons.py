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
_FULL_DISK = re.compile("No space left on device|Disk quota exceeded", re.IGNORECASE)
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")


def reason_of(error: BaseException) -> str:
    """On one line, which always has words in it."""
    lines = _lines_with_words(_text_of(error))
    if isinstance(error, subprocess.CalledProcessError):
        command = " ".join(lines)[: _LONGEST_REASON // 2]
        lines = [command, last_words(_text_of(error.stderr or error.output or ""))]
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
    """An objective may wrap the system's error in its own, or pass on a program's last words.

    One that raises `EvaluationFailed` has blamed the point itself.
    """
    if isinstance(error, EvaluationFailed):
        return False
    return blames_full_disk(reason_of(error)) or any(
        isinstance(each, MachineFault)
        or (isinstance(each, OSError) and each.errno in _MACHINE_ERRORS)
        for each in (error, error.__cause__ or error.__context__)
    )


def blames_full_disk(reason: str) -> bool:
    """Whether it speaks of a full disk, which may have been cleared since."""
    return bool(_FULL_DISK.search(reason))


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
