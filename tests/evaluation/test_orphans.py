"""Ending processes with all that they have started."""

import subprocess
import time

import psutil
import pytest

from rro_ng.evaluation.orphans import end_groups


@pytest.mark.slow
def test_a_script_gets_sigterm_before_its_program_and_so_can_clean_up(tmp_path, monkeypatch):
    send = psutil.Process.send_signal

    def send_slowly(process, number):  # as on a busy machine
        send(process, number)
        time.sleep(0.02)

    monkeypatch.setattr(psutil.Process, "send_signal", send_slowly)
    script = "trap 'touch $0; exit' TERM; sleep 60 & echo ready; wait"
    shells = [
        subprocess.Popen(["sh", "-c", script, name], cwd=tmp_path, stdout=subprocess.PIPE)
        for name in "abcdefgh"
    ]
    family = []
    for shell in shells:
        shell.stdout.readline()
        family += [psutil.Process(shell.pid), *psutil.Process(shell.pid).children()]
    end_groups([], family)
    for shell in shells:
        shell.communicate()
    assert {file.name for file in tmp_path.iterdir()} == set("abcdefgh")
