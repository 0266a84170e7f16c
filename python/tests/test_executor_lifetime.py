"""However a script ends, its Executor leaves no process, no file and no job behind."""

import gc
import os
import re
import signal
import subprocess
import sys
import threading

import calls
import psutil
import pytest
from test_lifetime import PATIENCE_SECONDS, ending, ends

import proctor

SCRIPT = """
import os, sys, proctor
from concurrent.futures import as_completed

def spin(forever):
    while forever:
        pass

def begin():
    endless, quick = pool.submit(spin, True), pool.submit(spin, False)
    quick.result()
    return endless

def ready():
    print("ready", flush=True)
    sys.stdin.read()

pool = proctor.Executor({options})
{main}
"""

pytestmark = pytest.mark.skipif(not hasattr(os, "pidfd_open"), reason="it takes Linux")


@pytest.fixture
def script(tmp_path):
    """Runs `main`, sends it a signal once it is ready, and returns its status and output."""
    (tmp_path / "tmp").mkdir()
    (tmp_path / "state").mkdir()

    def run(main, signal_number=None, options="dir='chain'", hash_seed="random"):
        (tmp_path / "main.py").write_text(SCRIPT.format(main=main, options=options))
        folders = {"TMPDIR": str(tmp_path / "tmp"), "XDG_STATE_HOME": str(tmp_path / "state")}
        with subprocess.Popen(
            [sys.executable, "-W", "error", "main.py"],
            cwd=tmp_path,
            env={**os.environ, **folders, "PYTHONHASHSEED": hash_seed},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # As in a terminal, also if the tests run in the background.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
        ) as process:
            try:
                assert process.stdout.readline() == "ready\n", process.stdout.read()
                children = psutil.Process(process.pid).children()
                process.stdin.close()
                if signal_number is not None:
                    process.send_signal(signal_number)
                status, said = process.wait(PATIENCE_SECONDS), process.stdout.read()
            finally:
                process.kill()
        assert children and all(map(ends, children))
        assert os.listdir(tmp_path / "tmp") == []
        assert "node" in options or os.listdir(tmp_path / "state") == []
        # A busy machine may start as slowly as one that compiles.
        return status, re.sub("proctor: no task has come back yet.*\n", "", said)

    return run


@pytest.mark.parametrize(
    "main",
    [
        "with pool: endless = begin(); ready(); list(as_completed([endless]))",
        "endless = begin(); ready(); list(as_completed([endless]))",
    ],
)
def test_ctrl_c_cancels_the_job_and_leaves(script, tmp_path, main):
    status, said = script(main, signal.SIGINT)
    assert (status, said.splitlines()[-1]) == (-signal.SIGINT, "KeyboardInterrupt")
    assert ending(tmp_path / "chain", 1) == "cancelled"


@pytest.mark.parametrize("wait", ["endless.result()", "next(pool.map(spin, [True]))"])
def test_ctrl_c_that_is_caught_cancels_and_the_executor_goes_on(script, wait):
    # The signal comes from within the wait, so that it cannot come before.
    main = f"""
import signal, threading
endless, wait = begin(), threading.Condition.wait
def interrupted(*args):
    threading.Condition.wait = wait
    signal.raise_signal(signal.SIGINT)
ready()
try:
    threading.Condition.wait = interrupted
    {wait}
except KeyboardInterrupt:
    print(pool.submit(abs, -1).result(), repr(endless.exception()))
"""
    status, said = script(main)
    assert (status, said) == (0, "1 CancelledError()\n"), said


def test_ctrl_c_during_shutdown_cancels(node, monkeypatch):
    pool = proctor.Executor(node=node)
    endless, closed = pool.submit(calls.spin, True), pool._dispatcher._closed

    def interrupted():
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(closed, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pool.shutdown()
    assert endless.done() and closed.is_set()


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_a_killed_script(script, signal_number):
    main = "endless = begin(); ready(); endless.result()"
    assert script(main, signal_number, options="") == (-signal_number, "")


def test_work_is_finished_at_exit_and_is_the_same_in_each_run(script, node):
    main = """
def draw(names):
    import random
    print(random.random())
ready()
for _ in range(3):
    pool.submit(draw, {"a", "b", "c", "d"})
"""
    runs = [script(main, options=f"node={node!r}", hash_seed=seed) for seed in "12"]
    first, second = [(status, set(said.split())) for status, said in runs]
    assert first == second and (first[0], len(first[1])) == (0, 3), runs


def test_a_call_after_the_executor_has_ended_at_exit_is_refused(script, node):
    main = f"""
import atexit
@atexit.register
def late():
    try:
        pool.submit(abs, -1)
    except RuntimeError as error:
        print(error)
pool.shutdown()
pool = proctor.Executor(node={node!r})
ready()
"""
    said = "cannot schedule new futures after shutdown\n"
    assert script(main, options=f"node={node!r}") == (0, said)


def test_a_fork_cannot_submit_and_does_not_disturb(script, node):
    main = """
import warnings
warnings.simplefilter("ignore", DeprecationWarning)
ready()
if os.fork() == 0:
    try:
        pool.submit(abs, -1)
    except RuntimeError:
        sys.exit(7)
print(os.waitstatus_to_exitcode(os.wait()[1]), pool.submit(abs, -1).result())
"""
    assert script(main, options=f"node={node!r}") == (0, "7 1\n")


def test_an_executor_that_is_collected_finishes_and_ends():
    before = set(threading.enumerate())
    pool = proctor.Executor()
    threads, folder = set(threading.enumerate()) - before, pool._dispatcher._site._scratch.path
    future = pool.submit(calls.square, 3)
    del pool
    gc.collect()
    assert future.result() == 9
    for thread in threads:
        thread.join(PATIENCE_SECONDS)
    assert not any(it.is_alive() for it in threads) and not folder.exists()
