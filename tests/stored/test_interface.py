"""Each release's public names, arguments, flags and defaults are still there."""

import json
from pathlib import Path

import pytest
from stored.interface import REQUIRED, interface

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))


def breaks(old, new):
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        order, defaults = was.get("positional", []), was.get("defaults", {})
        now = new[name].get("defaults", {})
        if new[name].get("positional", [])[: len(order)] != order:
            yield f"{name} no longer takes {', '.join(order)} by position"
        for argument, default in defaults.items():
            if argument not in now:
                yield f"{name} has lost {argument}"
            elif default not in (REQUIRED, now[argument]):
                yield f"{name} had {argument}={default}, and has {now[argument]}"
        for argument in now.keys() - defaults.keys():
            if now[argument] == REQUIRED:
                yield f"{name} now requires {argument}"


@pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.stem)
def test_a_releases_interface_is_kept(file):
    assert list(breaks(json.loads(file.read_text()), interface())) == []


def test_the_guard_sees_each_kind_of_break_and_lets_additions_pass():
    old = {"f": {"positional": ["a", "b"], "defaults": {"a": REQUIRED, "b": "1", "c": "2"}}}
    wider = {"positional": ["a", "b", "c"], "defaults": {"a": "0", "b": "1", "c": "2", "d": "3"}}
    broken = {"positional": ["b", "a"], "defaults": {"a": REQUIRED, "b": "2", "d": REQUIRED}}
    assert list(breaks(old, {"f": wider, "g": {}})) == []
    assert list(breaks(old, {})) == ["f is gone"]
    assert list(breaks(old, {"f": broken})) == [
        "f no longer takes a, b by position",
        "f had b=1, and has 2",
        "f has lost c",
        "f now requires d",
    ]
