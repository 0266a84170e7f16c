"""No process and no temporary file outlives the interpreter, however that ends."""

import os
import select
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest
from programs import write_job

import proctor

PATIENCE_SECONDS = 60
SCRIPT = """
import os, sys, threading, proctor

def on_event(event):
    if event["type"] == "job":
        {at_job}
        print(event["job"], flush=True)

def run():
    proctor.run("job.toml", "out", on_event=on_event, {options})

{main}
"""
CATCH = """
try:
    run()
except KeyboardInterrupt:
    print("caught, leaving", os.listdir(os.environ["TMPDIR"]))
"""


class Script:
    """A Python process, whose job has reached the chain and would never end."""

    def __init__(self, request, at_job="pass", options="", main="run()"):
        text = SCRIPT.format(at_job=at_job, options=options, main=main)
        self.process = subprocess.Popen(
            [sys.executable, "-W", "error::ResourceWarning", "-c", text],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # As in a terminal, also if the tests run in the background.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
        )
        request.addfinalizer(self.process.kill)
        self.job = int(self.process.stdout.readline())
        children = psutil.Process(self.process.pid).children()
        self.children = [it for it in children if os.getsid(it.pid) != self.process.pid]
        assert len(self.children) == 2, "the command and the watcher have sessions of their own"
        assert os.listdir("tmp")

    def assert_nothing_is_left(self):
        self.process.wait(PATIENCE_SECONDS)
        left = [child for child in self.children if not ends(child)]
        for child in left:
            child.kill()
        assert (left, os.listdir("tmp")) == ([], [])


def ends(process):
    """An orphan that has ended may stay a zombie, for which `psutil` would wait."""
    try:
        fd = os.pidfd_open(process.pid)
    except ProcessLookupError:
        return True
    with open(fd, "rb") as handle:
        return bool(select.select([handle], [], [], PATIENCE_SECONDS)[0])


def ending(place, job):
    return proctor.audit(place, job=job)["job"]["summary"]["ending"]["type"]


pytestmark = pytest.mark.skipif(not hasattr(os, "pidfd_open"), reason="it takes Linux")


@pytest.fixture
def start(request):
    return partial(Script, request)


@pytest.fixture(autouse=True)
def endless_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    Path("tmp").mkdir()
    write_job(tmp_path / "job.toml", "spin", extra="fuel = 'unlimited'")


def test_ctrl_c_cancels_the_job_and_cleans_up_before_it_is_raised(start, node):
    script = start(options=f"node={node!r}", main=CATCH)
    os.killpg(script.process.pid, signal.SIGINT)
    assert script.process.communicate(timeout=PATIENCE_SECONDS) == ("caught, leaving []\n", "")
    assert ending(node, script.job) == "cancelled"
    script.assert_nothing_is_left()


def test_an_exception_in_the_callback_cancels_the_job():
    def on_event(event):
        if event["type"] == "job":
            raise LookupError

    with pytest.raises(LookupError):
        proctor.run("job.toml", "out", on_event=on_event, dir="chain")
    assert ending("chain", 1) == "cancelled"


def test_kill_9_leaves_nothing_and_cancels_the_job(start, node):
    script = start(options=f"node={node!r}")
    os.killpg(script.process.pid, signal.SIGKILL)
    script.assert_nothing_is_left()
    assert ending(node, script.job) == "cancelled"


@pytest.mark.parametrize("leave", ["sys.exit()", "os._exit(0)"])
def test_an_exit_while_a_thread_waits_leaves_nothing(start, leave, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    script = start(main=f"threading.Thread(target=run, daemon=True).start(); input(); {leave}")
    script.process.communicate("\n", PATIENCE_SECONDS)
    script.assert_nothing_is_left()
    assert not list(tmp_path.rglob("chain.log"))


def test_a_fork_does_not_keep_its_parents_children_alive(start):
    script = start(at_job="if os.fork() == 0: sys.stdin.read(); os._exit(0)")
    script.process.kill()
    with script.process.stdin:
        script.assert_nothing_is_left()


def test_a_fork_that_exits_leaves_its_parents_job_alone(start):
    script = start(at_job="sys.exit() if os.fork() == 0 else os.wait()", main=CATCH)
    assert all(child.status() != psutil.STATUS_ZOMBIE for child in script.children)
    script.process.send_signal(signal.SIGINT)
    assert script.process.communicate(timeout=PATIENCE_SECONDS) == ("caught, leaving []\n", "")


def test_a_command_that_is_killed_is_an_error(start):
    script = start()
    next(child for child in script.children if "run" in child.cmdline()).kill()
    _, said = script.process.communicate(timeout=PATIENCE_SECONDS)
    assert said.endswith("proctor.JobError: proctor was killed by signal 9\n")
    script.assert_nothing_is_left()
