"""The `[outputs]` of a problem file, checked before anything runs."""

import os
import reprlib
from typing import Any

from rro_ng.errors import InputError

from ..table_text import PLAIN_LETTERS
from ..toml_values import check_keys, text
from ..variables import check_name
from .labels import compiled
from .output import Output
from .tables import MAX_ROWS

_KEYS = ("file", "after", "pattern", "key", "column", "row")
#: What other tools call them.
_OTHER_NAMES = {
    **dict.fromkeys(("label", "marker", "anchor", "token"), "after"),
    **dict.fromkeys(("regex", "regexp"), "pattern"),
    "path": "file",
    "json": "key",
    "col": "column",
    "line": "row",
}
_FORMS = '{ after = "label" }, { pattern = \'P = (\\S+)\' }, { key = "a.b" } or { column = 2 }'


def read_output(name: str, entry: Any) -> Output:
    """One entry of `[outputs]`."""
    check_name(name)
    if not isinstance(entry, dict):
        raise InputError(f"say where it is: write {_FORMS}")
    check_keys(entry, _KEYS, _OTHER_NAMES)
    ways = [key for key in ("after", "pattern", "key", "column") if key in entry]
    if not ways:
        raise InputError(f"say where it is: write {_FORMS}")
    if len(ways) > 1 and ways != ["after", "column"]:
        raise InputError(f"{ways[0]} does not go with {ways[1]}: leave one out")
    if "row" in entry and "column" not in entry:
        raise InputError("row needs a column")
    return Output(name, **{key: _checked(key, value) for key, value in entry.items()})


def _checked(key: str, value: object) -> Any:
    if key == "row" or (key == "column" and not isinstance(value, str)):
        if type(value) is not int or not 0 < abs(value) <= MAX_ROWS:
            raise InputError(
                f"{key} counts from 1, or from -1 at the end, up to {MAX_ROWS:,}, got "
                f"{reprlib.repr(value)}"
            )
        return value
    written = text(key, value)
    if key == "file":
        written = os.path.normpath(written)
        if os.path.isabs(written) or written.split("/")[0] in (".", "..", "~"):
            raise InputError(
                "file must be inside the evaluation's folder, or all evaluations would share it"
            )
    elif key == "pattern":
        compiled(written)
    elif key == "after":
        written = written.translate(PLAIN_LETTERS).strip()
    return written
