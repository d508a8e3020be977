"""The folder that is copied for each evaluation, with its `.in` files filled."""

import codecs
import difflib
import os
import shutil
import stat
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from rro_ng.errors import InputError

from .placeholders import NearMiss, Placeholders

#: What we write into each evaluation's folder.
STDOUT = "program.stdout"
STDERR = "program.stderr"
COMMAND = "program.command"
INPUT = "program.input"

ENDING = ".in"
#: Every worker holds the files that it fills in memory.
MAX_FILLED_BYTES = 64 * 1024**2
#: Every evaluation copies them all, so more is a sign that the wrong folder was named.
MAX_ENTRIES = 10_000

_MOST_SEARCHED_BYTES = 1024**2
#: A filled file that outputs are read from gets this time, so that any write to it shows.
_LONG_AGO = 10**9
_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class _Deck(NamedTuple):
    """A file to fill. Its text encodes back to the very same bytes."""

    text: str
    encoding: str
    mode: int

    @classmethod
    def read(cls, file: Path) -> "_Deck":
        content = file.read_bytes()
        encoding = _WIDE_ENCODINGS.get(content[:2], "utf-8")
        text = content.decode(encoding, "surrogateescape")
        return cls(text, encoding, stat.S_IMODE(file.stat().st_mode))


class Template:
    """A template folder, listed and checked once. With no folder it is empty.

    Args:
        written: The files that outputs are read from. An old one in the template is not copied.

    Attributes:
        mistakes: What is wrong with it, a sentence each.
        is_whole: Whether all of it could be listed.
        used: The placeholders in its files.
        near_misses: The words in its files that are nearly placeholders, each with its file.
        sources: The file behind each name in an evaluation's folder, but for links.
        links: Where each link leads.
    """

    def __init__(
        self, folder: Path | None, placeholders: Placeholders, written: Collection[str] = ()
    ) -> None:
        self.folder = folder
        self.mistakes: list[str] = []
        self.is_whole = True
        self.used: set[str] = set()
        self.near_misses: list[tuple[Path, NearMiss]] = []
        self.sources: dict[str, Path] = {}
        self.links: dict[str, str] = {}
        self._placeholders = placeholders
        self._written = set(written)
        self._subfolders: list[str] = []
        self._decks: dict[str, _Deck] = {}
        if folder is not None:
            try:
                self._list(folder)
            except (OSError, InputError) as error:
                self.is_whole = False
                self.mistakes.append(_unreadable(folder, error))

    def check_outside(self, folder: Path) -> None:
        """Refuse a place for output that would be copied along with the template."""
        if self.folder is not None and folder.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(
                f"{folder} is inside the template {self.folder}, which is copied for each "
                f"evaluation: put one of them elsewhere"
            )

    def holds(self, path: str) -> bool:
        """Whether a relative path leads to something in an evaluation's folder."""
        path = os.path.normpath(path)
        if path in self.sources or path in self._subfolders or path in self._written:
            return True
        return self.is_linked(path)

    def is_linked(self, path: str) -> bool:
        """Whether a path in an evaluation's folder is a link, or leads through one."""
        return any(path == link or path.startswith(f"{link}/") for link in self.links)

    def is_shared(self, path: str) -> bool:
        """Whether such a path leads out of the evaluation's folder."""
        return any(
            path.startswith(f"{name}/") and os.path.isabs(to) for name, to in self.links.items()
        )

    def copy_to(self, folder: Path, values: Mapping[str, str]) -> None:
        for name in self._subfolders:
            (folder / name).mkdir()
        for name, target in self.links.items():
            (folder / name).symlink_to(target)
        for name, source in self.sources.items():
            deck = self._decks.get(name)
            if deck is None:
                shutil.copy2(source, folder / name)
            else:
                text = self._placeholders.fill(deck.text, values)
                (folder / name).write_bytes(text.encode(deck.encoding, "surrogateescape"))
                (folder / name).chmod(deck.mode)
                if name in self._written:
                    os.utime(folder / name, (_LONG_AGO, _LONG_AGO))

    def is_untouched(self, folder: Path, name: str) -> bool:
        """Whether this is a filled file of the template that the program has not written to."""
        return name in self._decks and (folder / name).stat().st_mtime == _LONG_AGO

    def why_unfilled(self, parameter: str) -> str:
        """What to do about a file that seems to have this placeholder, or nothing."""
        spelt = self._placeholders.spelt(parameter)
        for name, source in self.sources.items():
            if name in self._decks:
                found = self._placeholders.why_unfilled(parameter, self._decks[name].text)
                if found is not None:
                    return f"in {source}, line {found[0]}, {found[1]}"
            elif (
                source.stat().st_size <= _MOST_SEARCHED_BYTES
                and spelt.encode() in source.read_bytes()
            ):
                return f"{source} has {spelt}, but is filled only if you name it {source.name}.in"
        return ""

    def _list(self, root: Path) -> None:
        waiting, count = [root], 0
        while waiting:
            for path in sorted(waiting.pop().iterdir()):
                count += 1
                if count > MAX_ENTRIES:
                    raise InputError(
                        f"it has more than {MAX_ENTRIES:,} files. Move what the program only "
                        f"reads elsewhere, and leave a link to it"
                    )
                name = path.relative_to(root).as_posix()
                if path.name.endswith(ENDING) and path.name != ENDING and path.is_file():
                    self._add_deck(name.removesuffix(ENDING), path)
                elif name in (STDOUT, STDERR, COMMAND, INPUT):
                    self.mistakes.append(f"{path} has a name that rro-ng writes: rename it")
                elif name in self._written and not path.is_dir():
                    continue
                elif path.is_symlink():
                    self.links[name] = _link_target(path, root)
                elif path.is_dir():
                    self._subfolders.append(name)
                    waiting.append(path)
                elif path.is_file() and os.access(path, os.R_OK):
                    self.sources[name] = path
                else:
                    self.mistakes.append(f"{path} is not a file that can be read and copied")

    def _add_deck(self, name: str, file: Path) -> None:
        filled = file.with_suffix("")
        if os.path.lexists(filled) or name in (STDOUT, STDERR, COMMAND, INPUT):
            self.mistakes.append(f"{file} would be filled in over {filled.name}: remove one")
        if file.stat().st_size > MAX_FILLED_BYTES:
            self.mistakes.append(f"{file} is larger than {MAX_FILLED_BYTES // 1024**2} MiB")
            return
        try:
            deck = _Deck.read(file)
        except UnicodeError:
            self.mistakes.append(f"{file} is damaged UTF-16: save it as UTF-8")
            return
        self.sources[name] = file
        self._decks[name] = deck
        self.used |= self._placeholders.used_in(deck.text)
        self.near_misses += [(file, each) for each in self._placeholders.misspelt(deck.text)]


def _unreadable(folder: Path, error: OSError | InputError) -> str:
    if isinstance(error, InputError):
        return f"cannot use the template {folder}: {error}"
    if not os.path.isdir(folder):
        return f"the template must be a folder, and {folder} is none{nearest_path(folder)}"
    return f"cannot read {error.filename} in the template: {error.strerror}"


def nearest_path(missing: Path) -> str:
    """A hint at the entry beside a missing one that is spelt most like it, or nothing."""
    try:
        neighbours = set(os.listdir(missing.parent)) - {missing.name}
    except (OSError, ValueError):
        return ""
    near = difflib.get_close_matches(missing.name, neighbours, n=1)
    return f". Did you mean {near[0]}?" if near else ""


def _link_target(link: Path, root: Path) -> str:
    """A link within the template leads into the copy, and any other to where it led before."""
    target = Path(os.path.realpath(link))
    if target.is_relative_to(root.resolve()):
        return os.path.relpath(target, link.parent.resolve())
    return str(target)
