"""Checkpoints: exact resumption, and files that are refused and left alone."""

import json
import signal
import zipfile
from types import SimpleNamespace

import pytest
from helpers import BOX, bowl, fingerprint, finish, run, script, start, wait_until

from rro_ng import InputError, minimize
from rro_ng.storage import checkpoint

RUN = {"bounds": BOX, "budget": 900, "rng": 0}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.ckpt"


def test_an_error_mid_batch_loses_no_evaluation(file):
    calls = []

    def flaky(x):
        calls.append(1)
        return bowl(x) / (len(calls) != 200 or int("node failure"))

    with pytest.raises(ValueError, match="node failure"):
        minimize(flaky, **RUN, checkpoint=file)
    assert fingerprint(minimize(flaky, **RUN, checkpoint=file)) == fingerprint(
        minimize(bowl, **RUN)
    )
    assert len(calls) == 901


def test_a_finished_run_is_returned_and_a_larger_budget_continues_it(file):
    first = minimize(bowl, **RUN, checkpoint=file)
    assert fingerprint(minimize(lambda x: 1 / 0, **RUN, checkpoint=file)) == fingerprint(first)
    longer = RUN | {"budget": 2500}
    assert fingerprint(minimize(bowl, **longer, checkpoint=file)) == fingerprint(
        minimize(bowl, **longer)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, -2)])
def test_a_signal_saves_what_was_done(number, status, file, tmp_path):
    job = script(
        tmp_path,
        """
        calls = []
        def slow(x):
            calls.append(1)
            if len(calls) == 100:
                open("stuck", "w").close()
                time.sleep(600)
            return bowl(x)
        rro_ng.minimize(slow, BOX, budget=900, rng=0, checkpoint="run.ckpt")
        """,
    )
    process = start(job, tmp_path)
    wait_until((tmp_path / "stuck").exists, process)
    process.send_signal(number)
    assert finish(process).returncode == status
    calls = []
    resumed = minimize(lambda x: calls.append(1) or bowl(x), **RUN, checkpoint=file)
    assert len(calls) == 900 - 99 and fingerprint(resumed) == fingerprint(minimize(bowl, **RUN))


@pytest.mark.slow
def test_a_kill_resumes_from_the_last_periodic_save(file, tmp_path):
    code = """
        rro_ng.minimize(bowl, BOX, budget=900, rng=0, checkpoint="run.ckpt", checkpoint_interval=0,
                        callback=lambda result: result.nfev > 300 and os.kill(os.getpid(), 9))
        """
    run(script(tmp_path, code), tmp_path, status=-9)
    calls = []
    resumed = minimize(lambda x: calls.append(1) or bowl(x), **RUN, checkpoint=file)
    assert len(calls) == 900 - 360 and fingerprint(resumed) == fingerprint(minimize(bowl, **RUN))


def from_the_future(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("checkpoint.json", json.dumps({"format": 99}))


@pytest.mark.parametrize(
    ("spoil", "changes", "cause"),
    [
        (None, {"method": "PHO"}, "algorithm RRO, not PHO"),
        (None, {"bounds": BOX[:2]}, "3 coordinates, not 2"),
        (None, {"bounds": [(-5, 6)] * 3}, r"bounds\[0\]"),
        (None, {"options": {"steps": 3}}, "steps=10, not 3"),
        (lambda f: f.write_bytes(f.read_bytes()[:-99]), {}, "damaged"),
        (
            lambda f: f.write_bytes(f.read_bytes().replace(b'"_step": ', b'"_step":1')),
            {},
            "damaged",
        ),
        (lambda f: f.write_text("my thesis"), {}, "not a checkpoint"),
        (lambda f: f.write_text(""), {}, "damaged"),
        (from_the_future, {}, "format 99.*upgrade"),
    ],
)
def test_a_wrong_file_is_refused_by_cause_and_left_untouched(spoil, changes, cause, file):
    minimize(bowl, **RUN, checkpoint=file)
    if spoil:
        spoil(file)
    before = file.read_bytes()
    with pytest.raises(InputError, match=cause):
        minimize(bowl, **RUN | changes, checkpoint=file)
    assert file.read_bytes() == before and list(file.parent.iterdir()) == [file]


def test_an_unwritable_place_is_refused_before_any_evaluation(file):
    file.write_text("")
    with pytest.raises(InputError, match="cannot write checkpoint"):
        minimize(lambda x: 1 / 0, **RUN, checkpoint=file / "below")


@pytest.mark.parametrize(
    ("way", "writing", "period"),
    [
        ({}, 0, 5),
        ({"checkpoint_interval": 12}, 0, 12),
        ({"asynchronous": True}, 0, 5),
        ({}, 2, 40),  # a slow disk gets a twentieth of the time
    ],
)
def test_saves_come_at_their_interval(way, writing, period, file, monkeypatch):
    """On a clock that each evaluation moves by a second."""
    clock, calls, saves = [0.0], [], []
    real_atomic = checkpoint.atomic

    def atomic(path):
        saves.append(len(calls))
        clock[0] += writing
        return real_atomic(path)

    def fun(x):
        clock[0] += 1
        calls.append(1)
        return bowl(x)

    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(checkpoint, "atomic", atomic)
    singly = {"method": "UniformSearch", "options": {"population": 1}, "budget": 101}
    minimize(fun, BOX, **singly, checkpoint=file, **way)
    assert saves == [*range(0, 101, period), 101]


def test_a_parameter_that_is_newer_than_the_file_counts_as_its_default(file):
    minimize(bowl, **RUN, checkpoint=file)
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["checkpoint.json"])
    del header["parameters"]["steps"], header["problem"]
    header["parameters"]["since_removed"] = 1
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in (members | {"checkpoint.json": json.dumps(header)}).items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match="steps=10, not 3"):
        minimize(bowl, **RUN, checkpoint=file, options={"steps": 3})
    assert minimize(lambda x: 1 / 0, **RUN, checkpoint=file).nfev == 900
