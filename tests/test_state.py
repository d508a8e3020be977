"""State as plain data: what is stored, and how it outlives renames, additions and removals."""

import copy
import json
import pickle

import numpy as np
import pytest

from rro_ng import InputError, state
from rro_ng.spaces.box import Box
from rro_ng.state import FORMAT, Retired, Stateful, flatten, restore


class Bag(Stateful, stored_as="test.Bag"):
    def __init__(self, **fields):
        vars(self).update(fields)


class Walker(Stateful, stored_as="test.Wanderer"):
    """Format 1 stored a `step` and a `_where`. Today it has `steps`, one for each coordinate."""

    _stored_names = {"position": "_where"}  # noqa: RUF012

    def _upgrade(self, version):
        super()._upgrade(version)
        if version < 2:
            self.steps = np.full(len(self.position), vars(self).pop("step"))

    def walk(self):
        self.position = self.position + self.steps


class Runner(Walker, stored_as="test.Runner"):
    _stored_names = {"speed": "_pace"}  # noqa: RUF012


class Guide(Stateful, stored_as="test.Guide"):
    """Format 1 stored a `compass`, of a class that is gone."""

    def _upgrade(self, version):
        super()._upgrade(version)
        self.seen = (version, self.walker.steps.tolist(), vars(self).pop("compass"))


state.retire(1, "test.Compass", "test.Map")

OLD_WALKER = {"kind": "test.Wanderer", "dict": {"_where": {"array": 0}, "step": {"float": "0.5"}}}
OLD_COMPASS = {"kind": "test.Compass", "dict": {"_north": {"array": 0}}}
ARRAYS = [np.array([1.0, 2.0])]


def through_json(value):
    arrays = []
    return restore(FORMAT, json.loads(json.dumps(flatten(value, arrays), allow_nan=False)), arrays)


def test_the_tree_is_as_documented():
    arrays = []
    bag = Bag(a=[None, True, 3, "text"], b=0.1, c={"x": np.zeros(2)}, d=np.ones(1))
    assert flatten(bag, arrays) == {
        "kind": "test.Bag",
        "dict": {
            "a": [None, True, 3, "text"],
            "b": {"float": "0.1"},
            "c": {"dict": {"x": {"array": 0}}},
            "d": {"array": 1},
        },
    }
    assert [array.tolist() for array in arrays] == [[0, 0], [1]]


@pytest.mark.parametrize(
    "value",
    [
        *(None, False, 2**80, "float", [], {}, [[1], {"a": []}]),
        *(0.1 + 0.2, -0.0, 5e-324, float("-inf"), float("nan")),
        {"float": 1, "array": 2, "kind": "test.Bag", "dict": 3, "stream": 4},
    ],
)
def test_plain_values_come_back_exactly(value):
    assert repr(through_json(value)) == repr(value)


def test_numpys_scalars_come_back_as_pythons():
    assert repr(through_json([np.float64(0.5), np.int32(7), np.True_])) == "[0.5, 7, True]"


def test_arrays_keep_their_type_and_layout_and_are_never_shared():
    original = np.asfortranarray(np.arange(6, dtype=np.int32).reshape(2, 3))
    arrays = []
    tree = flatten(original, arrays)
    original[:] = 0
    restore(FORMAT, tree, arrays)[:] = 0
    again = restore(FORMAT, tree, arrays)
    assert again.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert again.dtype == np.int32 and again.flags.f_contiguous


def test_a_stream_goes_on_where_it_was():
    source = np.random.default_rng(0)
    first, second = state.stream(source), state.stream(source)
    first.random(3, dtype=np.float32)  # which leaves half a word in hand
    twin = through_json(first)
    draws = [each.random(4, dtype=np.float32).tolist() for each in (first, twin, second)]
    assert draws[0] == draws[1] != draws[2]


@pytest.mark.parametrize("value", [(1, 2), {1}, len, b"bytes", [object()]])
def test_anything_else_is_refused(value):
    with pytest.raises(TypeError, match="plain data"):
        flatten(Bag(value=value), [])


def test_renamed_classes_and_attributes_keep_their_stored_names():
    runner = Runner()
    runner.position, runner.speed, runner.steps = 1, 2, 3
    tree = flatten(runner, [])
    assert tree == {"kind": "test.Runner", "dict": {"_where": 1, "_pace": 2, "steps": 3}}
    again = restore(FORMAT, tree, [])
    assert type(again) is Runner and vars(again) == vars(runner)
    walker = restore(FORMAT, tree | {"kind": "test.Wanderer"}, [])
    assert type(walker) is Walker and vars(walker).keys() == {"position", "_pace", "steps"}


def test_an_upgrade_adds_an_array_that_is_used_and_stored_from_then_on():
    walker = restore(1, OLD_WALKER, ARRAYS)
    walker.walk()
    again = through_json(walker)  # a second upgrade would miss `step`, and fail
    again.walk()
    assert again.position.tolist() == [2, 3] and vars(again).keys() == {"position", "steps"}


def test_todays_format_is_not_upgraded():
    assert vars(restore(FORMAT, {"kind": "test.Guide", "dict": {}}, [])) == {}


def test_upgrades_reach_into_lists_and_dicts():
    (found,) = restore(1, {"dict": {"party": [OLD_WALKER]}}, ARRAYS)["party"]
    assert found.steps.tolist() == [0.5, 0.5]


def test_an_owner_is_upgraded_after_its_parts_and_gets_those_that_are_retired():
    tree = {"kind": "test.Guide", "dict": {"walker": OLD_WALKER, "compass": OLD_COMPASS}}
    version, steps, compass = restore(1, tree, ARRAYS).seen
    assert (version, steps) == (1, [0.5, 0.5])
    assert isinstance(compass, Retired) and compass.kind == "test.Compass"
    assert compass.fields["_north"].tolist() == [1, 2]


def test_a_retired_name_is_free_for_later_formats():
    class Map(Stateful, stored_as="test.Map"):
        pass

    tree = {"kind": "test.Map", "dict": {}}
    assert restore(1, tree, []) == Retired("test.Map", {})
    assert type(restore(2, tree, [])) is Map
    with pytest.raises(KeyError, match="Compass"):
        restore(2, OLD_COMPASS, ARRAYS)


def test_a_pickle_holds_the_tree_with_its_format_and_an_old_one_is_upgraded():
    bag = Bag(inner=Bag(x=np.arange(3)))
    function, (version, tree, arrays) = bag.__reduce__()
    assert (function, version, tree) == (restore, FORMAT, flatten(bag, []))
    assert len(arrays) == 1 and copy.deepcopy(bag).inner.x.tolist() == [0, 1, 2]

    class Old:
        def __reduce__(self):
            return restore, (1, OLD_WALKER, ARRAYS)

    assert pickle.loads(pickle.dumps(Old())).steps.tolist() == [0.5, 0.5]


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match=f"format {FORMAT + 1}.*up to format {FORMAT}: upgrade"):
        restore(FORMAT + 1, None, [])


def test_our_classes_are_stored_without_their_module_and_users_classes_with_it():
    def define(module):
        return type("Roamer", (Stateful,), {"__module__": module})

    kinds = [flatten(define(module)(), [])["kind"] for module in ("mine", "yours", "mine")]
    assert kinds == ["mine.Roamer", "yours.Roamer", "mine.Roamer"]
    box = flatten(Box.of([(0, 1)]), [])
    assert box["kind"] == "Box"
    with pytest.raises(TypeError, match="both be stored as Box"):
        type("Box", (Stateful,), {"__module__": "rro_ng.elsewhere"})
    assert type(restore(FORMAT, box, [np.zeros(1)] * 9)) is Box
