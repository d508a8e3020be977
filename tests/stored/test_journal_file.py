"""A journal's file, against the layout in docs/reference/formats.md."""

import os
import zlib
from types import SimpleNamespace

import pytest

from rro_ng import InputError
from rro_ng.storage import journal
from rro_ng.storage.journal import Journal


@pytest.fixture
def file(tmp_path):
    return tmp_path / "toy.journal"


def line(body):
    return f"\n{zlib.crc32(body.encode()):08x} {body}"


def read(file, version=1):
    return list(Journal(file, "toy", version).read())


def test_the_layout(file):
    records = [{"a": [1, 0.1], "b": "é\n"}, 123456789]
    for record in records:
        Journal(file, "toy").append(record)
    first = line(r'{"a":[1,0.1],"b":"\u00e9\n"}')
    assert file.read_text() == f"rro-ng toy 1{first}\ncbf43926 123456789"  # CRC-32's check value
    assert read(file) == records


def test_a_missing_or_empty_file_has_no_records(file):
    assert read(file) == [] and not file.exists()
    file.touch()
    assert read(file) == []


def test_damaged_and_torn_lines_are_passed_over_and_never_continued(file):
    flipped = line("[2]").replace("[2]", "[3]") + line("[3]").replace("[3]", "[2]")
    file.write_text(f"rro-ng toy 1{line('[1]')}{flipped}\n{line('[4]')}{line('[5]')[:-1]}")
    Journal(file, "toy").append([6])
    assert read(file) == [[1], [4], [6]]


def test_windows_line_ends_change_nothing(file):
    file.write_text(f"rro-ng toy 1{line('[1]')}{line('[2]')}\n", newline="\r\n")
    assert read(file) == [[1], [2]]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("my thesis", "not a journal"),
        ("rro-ng study 1", "not a journal of an rro-ng toy"),
        ("rro-ng zoo 1", "not a journal of an rro-ng toy"),
        ("rro-ng toy one", "not a journal"),
        ("rro-ng toy 2", "has format 2, and this rro-ng reads up to format 1"),
    ],
)
def test_another_file_is_refused(header, cause, file):
    file.write_text(header + line("[1]"))
    with pytest.raises(InputError, match=cause):
        read(file)


def test_an_older_format_is_raised_only_once_a_record_is_added(file):
    file.write_text(f"rro-ng toy 1{line('[1]')}")
    newer = Journal(file, "toy", version=2)
    assert list(newer.read()) == read(file, version=1) == [[1]]
    newer.append([2])
    assert file.read_text() == f"rro-ng toy 2{line('[1]')}{line('[2]')}"


def test_records_reach_the_disk_every_five_seconds(file, monkeypatch):
    clock, synced = SimpleNamespace(now=100), []
    monkeypatch.setattr(journal, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(read(file)[-1]))
    toy = Journal(file, "toy")
    for clock.now in (101, 104.9, 105.1, 110, 110.2):
        toy.append(clock.now)
    assert synced == [105.1, 110.2]
