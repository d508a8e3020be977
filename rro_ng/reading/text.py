"""Text files as people save them."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

from rro_ng.errors import InputError

#: What a terminal takes as a colour, and a stray byte-order mark.
COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\ufeff")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_latin(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rro_ng.latin", _as_latin)


def decoder_for(opening: bytes) -> io.IncrementalNewlineDecoder:
    """For text that opens so: UTF-8, 16 or 32, with other bytes as Windows' Latin letters.

    It gives all line ends as newlines.
    """
    encoding = next((name for mark, name in _MARKS if opening.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and opening[:2].count(0) == 1:  # UTF-16 with no mark
        encoding = "utf-16-le" if opening[0] else "utf-16-be"
    errors = "rro_ng.latin" if encoding == "utf-8-sig" else "replace"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)


def decode(content: bytes) -> str:
    return decoder_for(content).decode(content, final=True).rstrip("\x1a")


@contextlib.contextmanager
def errors_about(subject: str) -> Iterator[None]:
    """Turn what goes wrong with a file into an `InputError` that opens with `subject`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{subject}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content. One of more than `limit` bytes is refused without being read."""
    if path.stat().st_size <= limit:
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe has no size
        if len(content) <= limit:
            return content
    raise InputError(f"it is larger than the limit of {limit // 1024**2} MiB")
