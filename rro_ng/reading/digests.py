"""Digests of a problem's files, by which a later run notices that the model has changed."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from rro_ng.evaluation.programs.template import MAX_ENTRIES, Template
from rro_ng.storage.description import RunDescription
from rro_ng.storage.files import DIGEST_LENGTH, digest_of

from .problem import ProblemFile

_BLOCK_BYTES = 2**20
#: Behind links, so much is read at each start. Files beyond it are known by their size and time.
_MOST_LINKED_BYTES = 2**30
#: What editors and file managers leave in a template. It is no change of the problem.
_LITTER = re.compile(r"(~|\.sw[op]|\.pyc|\.DS_Store|Thumbs\.db)$")


def with_digests(problem: ProblemFile) -> RunDescription:
    template = _file_digests(problem.template.sources)
    template |= dict.fromkeys(problem.template.links, "link")
    sources = _file_digests(problem.sources) | _linked_digests(problem.template)
    return replace(problem.description, template=template, sources=sources)


def _linked_digests(template: Template) -> dict[str, str]:
    digests: dict[str, str] = {}
    room = _MOST_LINKED_BYTES
    for name, path in itertools.islice(_linked_files(template), MAX_ENTRIES):
        status = path.stat()
        if status.st_size <= room:
            room -= status.st_size
            digests |= _file_digests({name: path})
        else:
            digests[name] = digest_of(f"{status.st_size} {status.st_mtime_ns}".encode())
    return digests


def _linked_files(template: Template) -> Iterator[tuple[str, Path]]:
    """Each file outside the template that one of its links leads to, by its name in the copy."""
    for link, target in template.links.items():
        if not os.path.isabs(target):
            continue
        if os.path.isfile(target):
            yield link, Path(target)
        seen = {target}
        for parent, folders, names in os.walk(target, followlinks=True):
            # Further links may lead in a circle, so each folder is entered once.
            real = {os.path.realpath(Path(parent, name)): name for name in sorted(folders)}
            folders[:] = [name for place, name in real.items() if place not in seen]
            seen.update(real)
            for path in filter(Path.is_file, (Path(parent, name) for name in sorted(names))):
                yield f"{link}/{path.relative_to(target).as_posix()}", path


def _file_digests(files: Mapping[str, Path]) -> dict[str, str]:
    digests = {}
    for name, path in files.items():
        if _LITTER.search(name):
            continue
        digest = hashlib.sha256()
        if os.access(path, os.R_OK):  # A program may be for running only.
            with path.open("rb") as file:
                while block := file.read(_BLOCK_BYTES):
                    digest.update(block)
        digests[name] = digest.hexdigest()[:DIGEST_LENGTH]
    return digests
