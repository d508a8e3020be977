"""The outputs of one run of a program, from its streams and from the files that it wrote."""

from collections.abc import Sequence
from pathlib import Path

from rro_ng.reading.outputs.output import Missing, Output, Reading
from rro_ng.reading.outputs.scanner import Scanner

from .template import STDERR, STDOUT, Template, nearest_path


class Collector:
    """Reads each stream as it comes, since its middle may not be stored, and each file at the end.

    Attributes:
        listeners: By the name of a stream's file, what must get its bytes.
    """

    def __init__(self, outputs: Sequence[Output], template: Template) -> None:
        self._template = template
        self._outputs: dict[str, list[Output]] = {}
        for output in outputs:
            self._outputs.setdefault(output.file or STDOUT, []).append(output)
        self._order = [output.name for output in outputs]
        self._scanners = {name: Scanner(each) for name, each in self._outputs.items()}
        streams = self._scanners.keys() & {STDOUT, STDERR}
        self.listeners = {name: self._scanners[name].add for name in streams}

    def finish(self, folder: Path) -> dict[str, Reading | Missing]:
        """After the program has ended: what was found of each output, by its name."""
        found: dict[str, Reading | Missing] = {}
        for name, scanner in self._scanners.items():
            try:
                if name not in self.listeners:
                    self._read_file(folder, name, scanner)
                found |= scanner.finish()
            except Missing as cause:
                found |= {output.name: cause for output in self._outputs[name]}
        return {name: found[name] for name in self._order}

    def _read_file(self, folder: Path, name: str, scanner: Scanner) -> None:
        if not (folder / name).is_file():
            raise Missing(f"the program wrote no such file{nearest_path(folder / name)}")
        if self._template.is_untouched(folder, name):
            raise Missing("that file came from the template, and the program did not write to it")
        try:
            scanner.add_file(folder / name)
        except PermissionError:
            raise Missing("that file may not be read") from None
