"""External programs as objectives, with real processes."""

import os
import signal
import sys
from pathlib import Path

import pytest
from helpers import finish, script, start, wait_until
from leftovers import still_running

import rro_ng
from rro_ng import InputError, Program
from rro_ng.errors import EvaluationFailed

#: It notes its pid, and those of a child, a child that ignores SIGTERM, and one in a new session.
FAMILY = f"""
sleep 300 & echo $! > "$PIDS.part"
(trap '' TERM; exec sleep 300) & echo $! >> "$PIDS.part"
"{sys.executable}" -S -c 'import os, time; os.setsid(); time.sleep(300)' &
echo $! $$ >> "$PIDS.part"
mv "$PIDS.part" "$PIDS"
wait
"""
RULE = "-" * 70 + r"\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIDS", str(tmp_path / "pids"))


def write(name, text, mode=0o644):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    path.chmod(mode)
    return path


def shell(body, name="solver"):
    return write(name, f"#!/bin/sh\n{body}\n", 0o755)


def survivors():
    return still_running([int(pid) for pid in Path("pids").read_text().split()])


def test_values_arrive_at_full_precision_by_argument_deck_and_input():
    shell('echo "$1" $(cat deck) $(cat "$2")')
    write("case/deck.in", "{b}")
    program = Program("./solver {a} {input}", ["a", "b"], template="case", constraints=3)
    point = [0.1 + 0.2, -1 / 3 * 1e-200]
    assert program(point) == point * 2


def test_a_template_is_copied_byte_for_byte_but_for_its_placeholders():
    deck = b'\xe9 {"n": {n}} ${HOME} {{x}} {other} { }\r\n'
    write("case/sub/deck.in", deck)
    write("case/wide.in", "{n} µ".encode("utf-16"))
    write("case/plain", "{x}")
    write("mesh", "large")
    Path("case/mesh").symlink_to("../mesh")
    Path("case/alias").symlink_to(Path("case/plain").absolute())
    shell("echo {x}; echo changed > alias", "case/run.in")
    program = Program("./run", ["x", "n"], integers=["n"], template="case", folder="work")
    assert program([1.5, 3]) == 1.5
    (kept,) = Path("work").glob("[0-9]*")
    assert (kept / "sub/deck").read_bytes() == deck.replace(b"{n}", b"3").replace(b"{x}", b"1.5")
    assert (kept / "wide").read_text("utf-16") == "3 µ"
    assert (kept / "mesh").is_symlink() and (kept / "mesh").read_text() == "large"
    assert (kept / "plain").read_text() == "changed\n" and Path("case/plain").read_text() == "{x}"
    assert not list(kept.rglob("*.in"))


def test_a_no_break_space_parts_words_unless_it_is_quoted():
    command = "sh -c 'echo $#' sh {x}\u00a0#\u00a0'a\u00a0b'"
    assert Program(command, ["x"])([1]) == 3


def test_paths_lead_from_where_it_was_written_and_stay_text(tmp_path, monkeypatch):
    home = tmp_path / "it's {x} $(touch made)"
    write(home / "my script.sh", 'for word; do echo "$word"; done; echo 1')
    write(home / "data/loads", "")
    write(home / "deck", "the user's")
    write(home / "case/deck", "the copy")
    monkeypatch.chdir(home)
    command = "sh 'my script.sh' --in=data/loads data/{x}.dat deck data out {a b} '$(touch made)'"
    Program(command, ["x", "a b"], template="case", folder="work")([1, 2])
    (printed,) = home.glob("work/*/program.stdout")
    assert printed.read_text().splitlines() == [
        f"--in={home}/data/loads",
        f"{home}/data/1.0.dat",
        *("deck", "data", "out", "2.0", "$(touch made)", "1"),
    ]
    assert not list(tmp_path.rglob("made"))


def test_each_evaluation_has_a_fresh_folder_that_is_then_removed(tmp_path):
    shell(f"pwd >> {tmp_path}/seen; ls | grep -vc program; touch left")
    program = Program("./solver {x}", ["x"])
    assert [program([0]), program([1])] == [0, 0]
    assert not any(map(os.path.exists, Path("seen").read_text().split()))


@pytest.mark.parametrize(
    ("body", "status", "reason"),
    [
        ("echo 1; echo mesh is tangled >&2; exit 3", "failed", "exit status 3: mesh is tangled"),
        (f"printf 'tangled\\n{RULE}mpirun noticed\\n{RULE}' >&2; exit 1", "failed", "1: tangled$"),
        (f"echo tangled; printf '%b' '{RULE}' >&2; exit 1", "failed", "1: tangled$"),
        ("echo 1; kill -SEGV $$", "crashed", "killed by SIGSEGV"),
        ("echo 1 >&2", "failed", "standard output is empty"),
        ("echo 1; echo stopped in step 12", "failed", "no number.*stopped in step 12"),
        ("echo 1 2", "failed", "has 2 number.*constraints = 0 calls for 1"),
        ("cat", "failed", "standard output is empty"),
    ],
)
def test_a_failure_has_its_reason_and_keeps_its_folder(body, status, reason):
    shell(body)
    with pytest.raises(EvaluationFailed, match=reason) as caught:
        Program("./solver {x}", ["x"], folder="work")([0])
    assert caught.value.status == status
    (command,) = Path("work").glob("*/program.command")
    assert command.read_text() == f"{Path.cwd()}/solver 0.0\n"


@pytest.mark.slow
def test_a_timeout_ends_all_that_the_program_started():
    shell(FAMILY)
    with pytest.raises(EvaluationFailed, match="no result within 2 s") as caught:
        Program("./solver {x}", ["x"], timeout=2)([0])
    assert caught.value.status == "timeout" and survivors() == []


@pytest.mark.parametrize("body", ["exec >&- 2>&-; sleep 300", "yes"])
def test_a_timeout_holds_for_a_silent_or_an_endless_program(body):
    shell(body)
    with pytest.raises(EvaluationFailed, match="no result"):
        Program("./solver {x}", ["x"], timeout=0.2)([0])


def test_a_child_that_holds_the_output_open_is_not_waited_for():
    shell('sleep 300 & echo $! > "$PIDS"; echo 4')
    assert Program("./solver {x}", ["x"])([0]) == 4 and survivors() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "more"),
    [
        (signal.SIGINT, ""),
        (signal.SIGINT, "threads=2"),
        (signal.SIGTERM, ""),
        (signal.SIGKILL, ""),
        (signal.SIGKILL, "workers=2"),
    ],
)
def test_no_program_outlives_us(number, more, tmp_path):
    shell(f'mkdir "$PIDS.first" || exec sleep 300\n{FAMILY}')
    source = f"rro_ng.minimize(rro_ng.Program('./solver {{x}}', ['x']), [(0, 1)], {more})"
    process = start(script(tmp_path, source), tmp_path, TMPDIR=str(tmp_path))
    wait_until(Path("pids").exists, process)
    os.killpg(process.pid, number)
    finish(process)
    assert survivors() == []


def test_a_program_on_a_thread_ends_with_its_run_while_the_interpreter_goes_on():
    fail_later = 'until [ -e "$PIDS" ]; do sleep 0.05; done; exit 1'
    shell(f'mkdir "$PIDS.first" || {{ {fail_later}; }}\n{FAMILY}')
    with pytest.raises(EvaluationFailed):
        rro_ng.minimize(Program("./solver {x}", ["x"]), [(0, 1)], threads=2, asynchronous=True)
    assert survivors() == []


def test_a_launcher_gets_time_to_end_its_ranks():
    shell("""trap 'touch "$PIDS"; exit' TERM; sleep 300 & wait""")
    with pytest.raises(EvaluationFailed):
        Program("./solver {x}", ["x"], timeout=1)([0])
    assert Path("pids").exists()


@pytest.mark.slow
def test_minimize_on_processes_keeps_the_best_and_a_capped_number_of_failures():
    shell("""awk -v x="$1" 'BEGIN { if (x < 0) exit 1; printf "%.17g\\n", (x - 1) ^ 2 }'""")
    program = Program("./solver {x}", ["x"], folder="work", keep_failures=3)
    result = rro_ng.minimize(
        program, [(-2, 2)], "UniformSearch", budget=40, rng=0, workers=2, on_error="skip"
    )
    outputs = sorted(file.read_text() for file in Path("work").glob("*/program.stdout"))
    assert result.nfail > 3 and outputs == ["", "", "", f"{result.fun:.17g}\n"]


def test_a_program_does_not_take_itself_for_one_of_our_ranks(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "5")
    shell("echo ${PMI_RANK:-0}")
    assert Program("./solver {x}", ["x"])([0]) == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("./slover {width}", "not found.*Did you mean solver"),
        ("./plain {width}", "not executable"),
        ("./bare {width}", "must open with a line such as #!"),
        ("./dos {width}", "Windows line ends"),
        ("./lost {width}", "interpreter pythno was not found"),
        ("./case {width}", "is a folder"),
        ("./solver {widht}", r"unknown placeholder \{widht\}. Did you mean \{width\}"),
        ("./solver {width} {Width}", r"Did you mean \{width\}"),
        ("./solver", "nothing uses the parameter width.*name it deck.in"),
        ("./solver {width} > out", "has >, but no shell"),
        ("./solver {width} | tail", r"has \|, but no shell"),
        ("N=1 ./solver {width}", "write env N=1"),
        ("./solver '{width}", "no closing quotation"),
        ([], "empty"),
    ],
)
def test_a_mistake_is_found_before_any_evaluation(command, message):
    shell("echo 1")
    write("plain", "#!/bin/sh\n")
    write("bare", "echo 1\n", 0o755)
    write("dos", "#!/bin/sh\r\n", 0o755)
    write("lost", "#!/usr/bin/env pythno\n", 0o755)
    write("case/deck", "{width}")
    with pytest.raises(InputError, match=message):
        Program(command, ["width"], template="case")


def test_braces_that_resemble_no_parameter_stay():
    assert Program(["awk", "BEGIN {print {x} * 2}"], ["x"])([4]) == 8
    with pytest.warns(UserWarning, match=r"\{depth\} in the command is no parameter"):
        Program("echo {x} {depth}", ["x"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": "x"}, "list of distinct names"),
        ({"names": ["x", "id"]}, "choose another name"),
        ({"integers": ["y"]}, "unknown name in integers"),
        ({"keep_all": True}, "give folder"),
        ({"template": "csae"}, "must be a folder.*Did you mean case"),
        ({"template": "case", "folder": "case/work"}, "inside the template"),
        ({"template": "twice"}, "filled in over deck"),
        ({"timeout": 0}, "timeout must be"),
    ],
)
def test_a_bad_argument(arguments, message):
    for name in ("case/deck", "twice/deck", "twice/deck.in"):
        write(name, "")
    with pytest.raises(InputError, match=message):
        Program("echo {x}", **{"names": ["x"], **arguments})


@pytest.mark.slow
def test_a_word_that_the_locale_cannot_spell_arrives_as_utf_8(tmp_path):
    shell('printf %s "$1" | wc -c')
    source = """print(rro_ng.Program(["./solver", "\\u03b1", "{x}"], names=["x"])(np.zeros(1)))"""
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert finish(start(script(tmp_path, source), tmp_path, **plain)).stdout == "2.0\n"
