"""Locks between real processes, on file systems with and without `flock`, and across nodes."""

import errno
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from helpers import BOX, bowl

from rro_ng import InputError, minimize
from rro_ng.storage import locks
from rro_ng.storage.locks import locked

#: Holds the locks in its arguments, forks a child that outlives it, and then keeps the GIL.
OWNER = """
import contextlib, ctypes, fcntl, os, pathlib, socket, sys
from rro_ng.storage import locks
locks.HEARTBEAT_SECONDS = 0.02
fcntl.flock, socket.gethostname = lambda *_: None, lambda: sys.argv[1]
with contextlib.ExitStack() as stack:
    for name in sys.argv[2:]:
        stack.enter_context(locks.locked(pathlib.Path(name), "in use"))
    if os.fork():
        print("held", flush=True)
    ctypes.PyDLL(None).sleep(600)
"""


@pytest.fixture
def owner(tmp_path):
    started = []

    def start(host, *names):
        command = [sys.executable, "-c", OWNER, host, *names]
        process = subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, start_new_session=True
        )
        started.append(process)
        assert process.stdout.readline() == b"held\n"
        return process

    yield start
    for process in started:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def no_flock(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.02)


def is_free(path):
    try:
        with locked(path, "in use"):
            return True
    except InputError as error:
        assert str(error) == "in use"
        return False


@pytest.mark.slow
def test_a_run_on_another_node_is_refused_until_it_is_killed(
    owner, no_flock, tmp_path, monkeypatch
):
    process = owner("another-node", ".a.lock", ".b.lock")
    assert not is_free(tmp_path / ".a.lock")
    process.kill()
    process.wait()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)
    assert any(is_free(tmp_path / ".a.lock") for _ in range(5))  # a last beat may be under way
    monkeypatch.delattr(time, "sleep")  # the one wait has served for both
    with locked(tmp_path / ".b.lock", "in use"):
        monkeypatch.undo()
    assert not list(tmp_path.iterdir())


def test_on_one_machine_a_killed_run_is_known_at_once(owner, no_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 600)
    process = owner(socket.gethostname(), ".a.lock")
    assert not is_free(tmp_path / ".a.lock")
    assert is_free(shutil.copy2(tmp_path / ".a.lock", tmp_path / ".copy.lock"))
    process.kill()
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # nobody has reaped it yet
    assert is_free(tmp_path / ".a.lock")


def test_with_flock_a_run_with_no_heartbeat_keeps_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 600)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0)
    with locked(tmp_path / ".a.lock", "in use"):
        assert not is_free(tmp_path / ".a.lock")
    assert is_free(tmp_path / ".a.lock")


def test_only_one_of_several_runs_takes_over_a_stale_lock(no_flock, tmp_path):
    path, together = tmp_path / ".a.lock", Barrier(4, timeout=60)
    path.write_text(f"1 0 {locks.this_machine()}")

    def contend(_):
        together.wait()
        try:
            with locked(path, "in use"):
                together.wait()
                return True
        except InputError:
            together.wait()
            return False

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(contend, range(4))) == 1


def test_the_empty_lock_file_of_a_release_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_EMPTY_LEASE_SECONDS", 0.1)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 600)
    (tmp_path / ".run.lock").touch()
    assert is_free(tmp_path / ".run.lock")


@pytest.mark.parametrize("name", ["file", "long" * 60 + ".csv"], ids=["short", "long"])
@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_a_second_run_is_refused_also_after_the_first_has_read_its_files(kind, name, tmp_path):
    run = {"bounds": BOX, "method": "RRO", "budget": 1, "rng": 0, kind: tmp_path / name}

    def meddle(x):
        for file in tmp_path.iterdir():
            file.read_bytes()
        with pytest.raises(InputError, match=f"{kind} .*another run is writing to it"):
            minimize(bowl, **run)
        return bowl(x)

    assert minimize(meddle, **run).nfev == 1
    assert not list(tmp_path.glob(".*"))
