"""One pass over a file or a stream, for all the outputs that are in it."""

import io
from collections.abc import Sequence
from pathlib import Path

from ..table_text import PLAIN_LETTERS
from ..text import COLOUR, decoder_for
from .json_keys import JsonReader
from .labels import LabelReader, PatternReader
from .output import Missing, Output, OutputReader, Reading
from .tables import TableReader

#: About this much of a file is in memory at once.
BLOCK_BYTES = 2**20


class Scanner:
    """Decodes bytes as they come, and gives the outputs' readers blocks of whole lines."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self._outputs = outputs
        self._readers = _readers_for(outputs)
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._bytes = bytearray()
        self._open_line = ""
        self._line = 1

    def add(self, chunk: bytes) -> None:
        self._bytes += chunk
        if len(self._bytes) >= BLOCK_BYTES:
            self._pass_on(final=False)

    def add_file(self, path: Path) -> None:
        with path.open("rb") as file:
            while chunk := file.read(BLOCK_BYTES):
                self.add(chunk)

    def finish(self) -> dict[str, Reading | Missing]:
        """What was found of each output, by its name."""
        self._pass_on(final=True)
        found: dict[str, Reading | Missing] = {}
        for output in self._outputs:
            try:
                found[output.name] = self._readers[output.name].reading(output)
            except Missing as cause:
                found[output.name] = cause
        return found

    def _pass_on(self, final: bool) -> None:
        content = bytes(self._bytes)
        self._bytes.clear()
        self._decoder = self._decoder or decoder_for(content)
        text = self._open_line + self._decoder.decode(content, final)
        end = len(text) if final else _last_break(text)
        block, self._open_line = text[:end], text[end:]
        if "\x1b" in block:
            block = COLOUR.sub("", block)
        if not block.isascii():
            block = block.translate(PLAIN_LETTERS)
        for reader in dict.fromkeys(self._readers.values()):
            reader.feed(block, self._line)
        self._line += block.count("\n")


def _last_break(text: str) -> int:
    """Where the last whole line ends. A line that is longer than a block is cut at a blank."""
    end = text.rfind("\n") + 1
    if len(text) - end <= BLOCK_BYTES:
        return end
    return text.find(" ", len(text) - BLOCK_BYTES // 2) + 1 or len(text)


def _readers_for(outputs: Sequence[Output]) -> dict[str, OutputReader]:
    """By each output's name. Those of one table, or of JSON, share a reader."""
    readers: dict[str, OutputReader] = {}
    in_json = JsonReader()
    tables: dict[str | None, list[Output]] = {}
    for output in outputs:
        if output.column is not None:
            tables.setdefault(output.after, []).append(output)
        elif output.after is not None:
            readers[output.name] = LabelReader(output.after)
        elif output.pattern is not None:
            readers[output.name] = PatternReader(output.pattern)
        else:
            readers[output.name] = in_json
    for label, columns in tables.items():
        readers |= dict.fromkeys([each.name for each in columns], TableReader(label, columns))
    return readers
