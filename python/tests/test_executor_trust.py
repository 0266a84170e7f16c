"""`Executor` among liars, and on networks that fail."""

import logging
import pickle
import queue
import socket
from concurrent import futures
from logging.handlers import QueueHandler

import calls
import pytest
from forgery import encoded, named, output
from test_executor import in_one_batch, outcomes

import proctor
from proctor._command import Scratch


def test_forged_outputs_become_plain_data_or_errors(node, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    exits = (["SystemExit", "BaseException"], "SystemExit", "", (1,), "")
    forgeries = [
        output((b"R", encoded("a lie"))),
        output((b"E", encoded(exits))),
        pickle.dumps(Trap()),
        output((b"R", pickle.dumps(Trap()))),
        output((b"R", named("builtins.open", encoded(str(tmp_path / "sprung")), encoded("w")))),
        output((b"R", b"l\1\0\0\0" * 100_000)),
    ]
    with pytest.warns(UserWarning, match="no liar is allowed for") as caught:
        pool = proctor.Executor(workers=1, liars=0)
    with pool:
        lie, *errors = outcomes([pool.submit(calls.forge, it) for it in forgeries])
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert (lie, [type(it) for it in errors]) == ("a lie", [RuntimeError] + [proctor.JobError] * 4)
    assert not list(tmp_path.iterdir())


def test_a_lone_liar_that_is_trusted_yields_errors():
    with pytest.warns(UserWarning):
        pool = proctor.Executor(workers=1, byzantine=1, strategy="corrupt", liars=0)
    with pool:
        errors = in_one_batch(pool, calls.square, range(3))
    assert [type(it) for it in errors] == [proctor.JobError] * 3


def test_more_liars_than_allowed_for_break_the_executor(caplog):
    with pytest.warns(UserWarning, match="withstands 1"):
        pool = proctor.Executor(workers=8, byzantine=0.4, strategy="corrupt", liars=1)
    with pytest.raises(futures.BrokenExecutor, match="can be trusted"):
        for _ in range(20):
            outcomes([pool.submit(calls.square, it) for it in range(8)])
    with pytest.raises(futures.BrokenExecutor, match="can be trusted"):
        pool.shutdown()
    assert "can be trusted" in caplog.text


def test_the_risks_of_all_jobs_add_up_to_less_than_asked(node, monkeypatch):
    started = []
    with proctor.Executor(node=node, risk=0.01) as pool:
        site = pool._dispatcher._site
        monkeypatch.setattr(site._scratch, "start", started.extend)
        for number in range(1, 200):
            site.start_job(number, {})
    risks = [float(it.partition("=")[2]) for it in started if it.startswith("--risk=")]
    assert len(risks) == 199 and 0.009 < sum(risks) < 0.01


def test_a_devnet_grows_to_withstand_its_liars():
    with proctor.Executor(liars=4) as pool:
        assert pool.submit(calls.square, 3).result() == 9
    assert pool.report["liars"] == 4 and pool.report["executions"] >= 5


def test_a_job_that_cannot_run_fails_all_futures(node):
    with pytest.warns(UserWarning, match="too few workers"):
        pool = proctor.Executor(node=node, liars=9)
    with pool:
        for error in outcomes([pool.submit(calls.square, it) for it in range(100)]):
            assert isinstance(error, proctor.JobError) and "too few workers" in str(error)


def test_a_node_that_does_not_answer_fails_all_futures():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.warns(UserWarning, match="^no node answers"):
            pool = proctor.Executor(node=f"127.0.0.1:{deaf.getsockname()[1]}")
        with pool, pytest.raises(proctor.JobError, match="no node answers"):
            list(pool.map(calls.square, range(100)))


def test_calls_wait_for_a_node_that_restarts(tmp_path, monkeypatch):
    said = queue.SimpleQueue()
    monkeypatch.setattr(logging.getLogger("proctor"), "handlers", [QueueHandler(said)])
    with Scratch() as scratch:
        devnet = scratch.start(["devnet", "--port=0", f"--dir={tmp_path}"])
        url = devnet.stdout.readline().decode().strip()
        with proctor.Executor(node=url) as pool:
            assert pool.submit(calls.square, 2).result() == 4
            devnet.stop()
            devnet.wait()
            future = pool.submit(calls.square, 3)
            future.add_done_callback(lambda _: said.put(None))
            while (record := said.get()) and "no node answers" not in record.message:
                pass
            scratch.start(["devnet", f"--port={url.rpartition(':')[2]}", f"--dir={tmp_path}"])
            assert future.result() == 9


def test_a_strategy_without_liars_gives_a_warning():
    with pytest.warns(UserWarning, match="no worker lies"):
        proctor.Executor(strategy="corrupt").shutdown()


def test_a_risk_that_is_no_number_fails_in_the_constructor():
    with pytest.raises(TypeError):
        proctor.Executor(risk=None).shutdown()


def test_a_devnet_that_is_killed_breaks_the_executor():
    with proctor.Executor() as pool:
        endless = pool.map(calls.spin, [False, True])
        next(endless)
        pool._dispatcher._site.devnet._process.kill()
        with pytest.raises(futures.BrokenExecutor, match="killed by signal 9"):
            next(endless)
        with pytest.raises(futures.BrokenExecutor):
            pool.submit(calls.square, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_workers": 0}, "max_workers"),
        ({"workers": 1}, "too few workers"),
        ({"liars": -1}, "liars"),
        ({"risk": 1.5}, "risk"),
        ({"tolerate": 0.5}, "tolerate"),
        ({"byzantine": 0.1, "strategy": "sly"}, "sly"),
        ({"memory": '1MiB"\nscript = "x'}, "memory"),
        ({"fuel": "lots"}, "fuel"),
        ({"output": "5GiB"}, "output"),
        ({"listen": "nowhere"}, "nowhere"),
        ({"key": "no such key"}, "no such key"),
    ],
    ids=str,
)
def test_bad_options_fail_in_the_constructor(options, message):
    with pytest.raises(ValueError, match=message):
        proctor.Executor(**options)
