"""Batches, jobs and promises, with made-up news in place of a network."""

import logging
import sys
import time
from concurrent.futures import BrokenExecutor, CancelledError, wait

import pytest

from proctor import JobError
from proctor._pool.backlog import MAX_BATCH_BYTES, Backlog
from proctor._pool.call import Future, MappedCall, SubmittedCall
from proctor._pool.function import Function, Keys
from proctor._pool.job import Arrival, End
from proctor._pool.job_file import write_job, write_script
from proctor._pool.reply import Reply
from proctor._pool.schedule import MAX_JOBS, Schedule
from proctor._travel import Parcel


def parcel(data=b""):
    return Parcel(data, frozenset())


def calls(count, function=b"", arguments=b""):
    return [MappedCall(parcel(function), parcel(arguments), b"") for _ in range(count)]


def report(**figures):
    return {"jobs": [1], "tasks": 1, "executions": 2, "liars": 1, "risk": 0, "barred": []} | figures


def start(schedule, waiting=()):
    if waiting:
        schedule.backlog.add("kind", waiting)
    job = schedule.next_job()
    schedule.hear(job, {"type": "job"})
    return job


def batch_sizes(count, call_seconds, overhead_seconds=lambda job: 0.1, result_bytes=10):
    """Job by job, on two lanes."""
    schedule, sizes = Schedule(), []
    schedule.pace.lanes = 2
    schedule.backlog.add("kind", calls(count))
    while schedule.backlog:
        job = start(schedule)
        free_at = [overhead_seconds(job.number)] * 2
        for number, batch in list(job.open.items()):
            size = len(batch.calls)
            free_at.append(seconds := free_at.pop(0) + size * call_seconds)
            reply = Reply([0] * size, "", "", size * result_bytes)
            schedule.hear(job, Arrival(number, reply, seconds))
            sizes += [size] if size else []
        schedule.hear(job, End(JobError(""), report()))
    assert sum(sizes) == count
    return sizes


def test_small_calls_soon_share_tasks_even_on_a_slow_network():
    assert len(batch_sizes(100_000, 1e-5)) <= 40
    assert len(batch_sizes(100_000, 1e-5, lambda job: 10)) <= 40


def test_long_calls_stay_single_even_after_a_slow_start():
    assert set(batch_sizes(100, 1)) == {1}
    assert set(batch_sizes(100, 1, lambda job: 20 if job == 1 else 0.1)) == {1}


def test_a_batch_takes_about_a_second():
    assert 80 <= max(batch_sizes(10_000, 0.01)) <= 130


def test_large_results_and_arguments_keep_batches_small():
    assert max(batch_sizes(1000, 0, result_bytes=1 << 19)) == 4
    backlog = Backlog()
    backlog.add("kind", calls(5, arguments=bytes(MAX_BATCH_BYTES // 2)), 100)
    assert [len(it.calls) for it in backlog.take(8)] == [2, 2, 1]


def test_a_few_calls_get_a_task_each_however_quick_their_kind_was():
    backlog = Backlog()
    backlog.add("kind", calls(1))
    backlog.take(8)[0].line.learn(1000, 0, 0)
    backlog.add("kind", calls(8))
    assert [len(it.calls) for it in backlog.take(8)] == [1] * 8


def test_a_long_line_does_not_hold_up_another():
    backlog, late = Backlog(), calls(1)
    backlog.add("long", calls(1000))
    backlog.add("other", late)
    assert late in [it.calls for it in backlog.take(4)]


@pytest.mark.parametrize(("lanes", "started"), [(1, 8), (100, 400)])
def test_the_work_under_way_is_bounded_by_the_network(lanes, started):
    schedule, waiting = Schedule(), calls(1000)
    schedule.pace.lanes = lanes
    start(schedule, waiting)
    assert schedule.next_job() is None
    assert sum(it.is_started for it in waiting) == started


def test_calls_that_trickle_in_gather_while_jobs_start_or_are_many():
    schedule = Schedule()
    schedule.pace.lanes = 100
    for _ in range(MAX_JOBS):
        schedule.backlog.add("kind", calls(1))
        job = schedule.next_job()
        assert schedule.room() == 0
        schedule.hear(job, {"type": "job"})
    assert schedule.room() == 0


def test_a_job_that_fails_takes_the_waiting_calls_with_it():
    schedule, waiting = Schedule(), calls(100)
    schedule.hear(start(schedule, waiting), End(JobError("no node")))
    for call in waiting:
        with pytest.raises(JobError, match="no node"):
            call.result(0)
    assert schedule.broken is None


def test_a_job_is_stopped_once_nobody_wants_the_rest(monkeypatch):
    schedule, waiting, stops = Schedule(), calls(2), []
    schedule.pace.lanes = 2
    monkeypatch.setattr(start(schedule, waiting), "stop", lambda: stops.append(1))
    schedule.give_up(waiting[:1])
    assert not stops
    schedule.give_up(waiting[1:])
    assert stops
    with pytest.raises(CancelledError):
        waiting[0].result(0)


def test_wanted_calls_leave_a_job_whose_unwanted_ones_could_fill_the_network():
    schedule, waiting = Schedule(), calls(3)
    schedule.pace.lanes = 2
    job = start(schedule, waiting)
    schedule.give_up(waiting[:2])
    schedule.hear(job, End(JobError("cancelled")))
    assert [it.calls for it in start(schedule).open.values()] == [waiting[2:]]


def test_a_node_that_stays_away_fails_the_calls():
    schedule, waiting = Schedule(), calls(100)
    job = start(schedule, waiting)
    for seconds, is_done in [(320, False), (640, True)]:
        schedule.hear(job, {"type": "waiting", "cause": "node", "seconds": seconds, "message": ""})
        assert {it.is_done for it in waiting} == {is_done}


def test_workers_barred_from_different_jobs_break_the_bound_together(caplog):
    schedule = Schedule()
    for barred, is_void in [("a", False), ("a", False), ("b", True)]:
        schedule.hear(start(schedule, calls(1)), End(JobError(""), report(barred=[barred])))
        assert schedule.is_void == is_void
    assert "can be trusted" in caplog.text


def test_a_void_job_fails_all_calls():
    schedule, waiting = Schedule(), calls(100)
    schedule.hear(start(schedule, waiting), {"type": "void", "reason": "too many lie"})
    for call in waiting:
        with pytest.raises(BrokenExecutor, match="too many lie"):
            call.result(0)


def test_a_job_that_stands_still_says_so(caplog):
    schedule = Schedule(["known"])
    job = start(schedule, calls(1))
    for cause, seconds in [("tasks", 10), ("claimants", 10), ("tasks", 80)]:
        event = {"cause": cause, "seconds": seconds, "message": f"{cause} {seconds}"}
        schedule.hear(job, {"type": "waiting", **event})
    for note in ["known", "new", "new"]:
        schedule.hear(job, {"type": "note", "message": note})
    said = [it.message for it in caplog.records if it.levelno == logging.WARNING]
    assert said == ["proctor: claimants 10", "proctor: tasks 80", "proctor: new"]


def test_a_function_travels_once_and_only_to_jobs_and_tasks_that_need_it(tmp_path):
    write_script(tmp_path)
    batches = {it: calls(3, b"common") + calls(2, b"own%d" % it) for it in range(4)}
    folder = write_job(tmp_path / "job", batches, None, {}).parent
    written = b"".join(it.read_bytes() for it in folder.rglob("*") if it.is_file())
    assert (written.count(b"common"), written.count(b"own")) == (1, 4)
    assert (folder / "shared").read_bytes() == b"common"


@pytest.mark.parametrize("counted", [100, 1])
def test_no_two_calls_have_the_same_key(counted, monkeypatch):
    monkeypatch.setattr("proctor._pool.function.MAX_COUNTED_CALLS", counted)
    keys, functions = [Keys(0), Keys(1)], [Function(abs, None), Function(len, None)]
    made = [k.next(f, parcel(b"%d" % (n % 3))) for k in keys for f in functions for n in range(9)]
    assert len(set(made)) == len(made)
    assert len(keys[0]._repeats) <= counted


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_callback_that_exits_spoils_no_other_call(is_cancelled, caplog):
    schedule, submitted = Schedule(), [Future(print) for _ in range(20)]
    for future in submitted:
        future.add_done_callback(lambda _: sys.exit())
    job = start(schedule, [SubmittedCall(it, parcel(), parcel(), b"") for it in submitted])
    if is_cancelled:
        schedule.give_up()
    schedule.hear(job, End(JobError("no node")))
    assert not wait(submitted, 0).not_done and not schedule.jobs
    assert "SystemExit" in caplog.text


@pytest.mark.parametrize("has_python", [False, True])
def test_a_slow_start_is_explained_once_and_a_slow_call_is_not(has_python, caplog):
    schedule = Schedule()
    job = start(schedule, calls(1))
    if has_python:
        (blank,) = [number for number, batch in job.open.items() if not batch.calls]
        schedule.hear(job, Arrival(blank, Reply([], "", "", 0), 0.1))
    for seconds, said in [(0, 0), (60, 1), (120, 1)]:
        schedule.explain_delay(time.monotonic() + seconds)
        assert caplog.text.count("compile") == (0 if has_python else said)
