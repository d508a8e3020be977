"""A checkpoint file: its layout (docs/reference/formats.md), when it is saved, and whose it is."""

import io
import json
import warnings
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import BOX, bowl

import rro_ng
from rro_ng import InputError, state
from rro_ng.registry import lookup
from rro_ng.spaces.box import Box
from rro_ng.storage import checkpoint
from rro_ng.storage.checkpoint import Checkpoint


@pytest.fixture
def file(tmp_path):
    return tmp_path / "new" / "folder" / "run.ckpt"


@pytest.fixture
def clock(monkeypatch):
    """The checkpoint's clock. It stands still, but for `tick` seconds after each reading."""
    clock = SimpleNamespace(now=1000.0, tick=0.0)

    def monotonic():
        clock.now += clock.tick
        return clock.now - clock.tick

    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(monotonic=monotonic))
    return clock


def of(file, algorithm="PHO", options=None, bounds=((0, 1), (2, 3)), **changes):
    parameters = lookup("PHO").parameters(options or {})
    settings = {"interval": 60, "rng": 7} | changes
    return Checkpoint(
        file, algorithm=algorithm, parameters=parameters, box=Box.of(bounds), **settings
    )


def members(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def header(file):
    return json.loads(members(file)["checkpoint.json"])


def rewrite(file, changes, **replaced):
    contents = members(file) | {"checkpoint.json": json.dumps(header(file) | changes)} | replaced
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def test_the_layout(file):
    of(file, rng=np.int64(7), problem={"noisy": True}).resume([np.arange(3), 0.5, np.ones(1)])
    assert header(file) == {
        "format": state.FORMAT,
        "written_by": rro_ng.__version__,
        "algorithm": "PHO",
        "parameters": lookup("PHO").parameters({}).as_dict(),
        "bounds": [[0, 1], [2, 3]],
        "seed": 7,
        "shards": 0,
        "problem": {"noisy": True},
        "state": [{"array": 0}, {"float": "0.5"}, {"array": 1}],
        "arrays": 2,
    }
    assert members(file).keys() == {"checkpoint.json", "0.npy", "1.npy"}
    assert np.load(io.BytesIO(members(file)["0.npy"])).tolist() == [0, 1, 2]


def test_the_stored_state_comes_before_a_fresh_one(file):
    assert of(file).load() is None and not of(file).is_ours
    assert of(file).resume(["first"]) == of(file).resume(["second"]) == ["first"]
    of(file).save(["third"])
    assert of(file).load() == ["third"] and of(file, algorithm="RRO").is_ours
    file.write_text("my thesis")
    assert not of(file).is_ours


def test_an_older_format_reaches_the_upgrades_and_what_they_make_is_returned(file):
    class Counter(state.Stateful, stored_as="test.Counter"):
        def _upgrade(self, version):
            self.counts = np.full(2, version)

    of(file).resume(Counter())
    assert vars(of(file).load()) == {}
    rewrite(file, {"format": 1})
    assert of(file).load().counts.tolist() == [1, 1]


def test_no_pickle_is_written_or_read(file):
    objects = np.array([print], dtype=object)
    with pytest.raises(ValueError, match="allow_pickle"):
        of(file).resume(objects)
    of(file).resume(np.zeros(1))
    pickled = io.BytesIO()
    np.save(pickled, objects)
    rewrite(file, {}, **{"0.npy": pickled.getvalue()})
    with pytest.raises(InputError, match="damaged"):
        of(file).load()


def seconds_until_due(saved, clock):
    start, clock.tick = clock.now, 0
    while not saved.due and clock.now < start + 1000:
        clock.now += 0.5
    return clock.now - start


@pytest.mark.parametrize(
    ("interval", "saving", "wait"), [(60, 0, 60), (60, 1, 60), (60, 10, 200), (0, 10, 0)]
)
def test_a_save_is_due_after_the_interval_or_twenty_times_the_last_save(
    interval, saving, wait, file, clock
):
    saved = of(file, interval=interval)
    saved.resume([])
    clock.tick = saving
    saved.save([])
    clock.now -= saving  # back to the save's last reading
    assert seconds_until_due(saved, clock) == wait


def test_a_resumed_run_waits_a_whole_interval(file, clock):
    of(file).resume([])
    resumed = of(file, interval=7)
    resumed.resume([])
    assert seconds_until_due(resumed, clock) == 7


def test_a_save_that_fails_warns_and_is_tried_again_after_the_interval(file, clock):
    unwritable = of(file)  # its folder was never made
    with pytest.warns(UserWarning, match="could not save"):
        unwritable.save([])
    assert seconds_until_due(unwritable, clock) == 60


def test_a_run_saves_as_often_as_its_interval_asks(file, clock, monkeypatch):
    saves, save = [], Checkpoint.save

    def counted(self, current):
        saves.append(clock.now - 1000)
        save(self, current)

    def one_second(x):
        clock.now += 1
        return bowl(x)

    monkeypatch.setattr(Checkpoint, "save", counted)
    settings = {"options": {"population": 10}, "checkpoint": file, "checkpoint_interval": 30}
    rro_ng.minimize(one_second, BOX, "PHO", budget=200, rng=0, **settings)
    gaps = np.diff([0, *saves])
    assert saves[-1] == 200 and gaps.max() <= 40 and gaps[:-2].min() >= 30


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ({}, {"algorithm": "RRO"}, "algorithm"),
        ({}, {"bounds": [(0, 1)]}, "coordinates"),
        ({}, {"bounds": [(0, 1), (2, 4)]}, r"bounds\[1\]"),
        ({"options": {"population": 5}}, {"options": {"population": 6}}, "population=[56], not"),
        ({}, {"shards": 2}, "sharded over 2 rank"),
        ({"shards": 3}, {"shards": 2}, "sharded over 3 rank"),
        ({}, {"problem": {"noisy": True}}, "noisy: (none|True), and this run has (True|none)"),
        ({"problem": {"k": 1}}, {"problem": {"k": 2}}, "k: [12], and"),
        ({"seed_must_match": True}, {"seed_must_match": True, "rng": 8}, "seed [78], not"),
    ],
)
def test_another_runs_file_is_refused_either_way(one, other, cause, tmp_path):
    for name, written, asked in (("a", one, other), ("b", other, one)):
        of(tmp_path / name, **written).resume([])
        assert of(tmp_path / name, **written).load() == []
        with pytest.raises(InputError, match=cause):
            of(tmp_path / name, **asked).load()


def test_another_seed_gets_a_warning_and_the_first_stays_on_record(file):
    of(file, rng=1000).resume([])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for rng in (1000, None, np.random.default_rng(0)):
            of(file, rng=rng).load()
    other = of(file, rng=8)
    with pytest.warns(UserWarning, match="seed 1000, so seed 8 has no effect"):
        other.save(other.load())
    assert header(file)["seed"] == 1000


def test_a_later_format_is_refused_for_that_whatever_else_differs(file):
    of(file).resume([])
    rewrite(file, {"format": state.FORMAT + 1, "algorithm": "Unheard of"})
    with pytest.raises(InputError, match="upgrade rro-ng"):
        of(file).load()


def test_a_negative_interval_is_refused(file):
    with pytest.raises(InputError, match="checkpoint_interval"):
        of(file, interval=-0.5)


def test_a_folder_in_the_files_place_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot be read|folder"):
        of(tmp_path).resume([])
