"""`Executor` on real networks."""

import asyncio
import errno
import functools
import itertools
import queue
import socket
import threading
from concurrent import futures

import calls
import pytest
from test_values import VALUES

import proctor

# No test waits this long unless it fails.
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def pool(node):
    with proctor.Executor(node=node, memory="64MiB", output="6MiB") as pool:
        yield pool


def outcomes(submitted):
    return [it.exception(PATIENCE_SECONDS) or it.result() for it in submitted]


def in_one_batch(pool, function, arguments):
    """Only `map` can be told the size of batches, and it ends at the first exception."""
    backlog = pool._dispatcher.schedule.backlog
    with pytest.MonkeyPatch.context() as patch:
        add, held = backlog.add, []

        def gather(kind, more, size):
            held.extend(more)
            if len(held) == len(arguments):
                add(kind, held, len(held))

        patch.setattr(backlog, "add", gather)
        return outcomes([pool.submit(function, it) for it in arguments])


def test_many_calls_among_liars_take_few_jobs_and_can_be_audited(tmp_path):
    with proctor.Executor(workers=4, byzantine=0.25, dir=tmp_path) as pool:
        submitted = [pool.submit(functools.partial(calls.square, it)) for it in range(500)]
        assert list(pool.map(calls.square, range(1000))) == [it * it for it in range(1000)]
    assert outcomes(submitted) == [it * it for it in range(500)]
    report = pool.report
    assert len(report["jobs"]) < 40
    assert 2 * report["tasks"] <= report["executions"] < 600
    assert (report["liars"], report["risk"]) == (1, 0)
    assert proctor.audit(tmp_path)["ok"]
    with pytest.raises(RuntimeError, match="after shutdown"):
        pool.submit(abs, 1)


def test_every_plain_type_comes_back(pool):
    values = [it for it in VALUES if not isinstance(it, set)]
    result = pool.submit(calls.echo, values, fn=1).result()
    assert ascii(result) == ascii(((values,), {"fn": 1}))


def test_an_exception_fails_only_its_own_future(pool):
    sources = ["1 / 0", "open('none')", "sys.exit(3)", "next(iter(()))", "range(3)", "7"]
    zero, missing, *ends, odd, seven = in_one_batch(pool, calls.evaluate, sources)
    assert (type(zero), [type(it) for it in ends]) == (ZeroDivisionError, [RuntimeError] * 2)
    assert isinstance(missing, FileNotFoundError)
    assert (missing.errno, missing.filename) == (errno.ENOENT, "none")
    assert (type(odd), seven) == (proctor.CannotTravel, 7)


def test_the_traceback_has_the_users_frames_only(pool):
    with pytest.raises(KeyError) as caught:
        list(pool.map(calls.fail, ["key"]))
    text = str(caught.value.__cause__)
    assert caught.value.args == ("key",)
    assert "in fail\n    return {}[key]" in text
    assert text.count('File "') == 1


def test_a_call_that_kills_its_task_fails_only_its_own_future(pool):
    deaths = {
        "print('last words', file=sys.stderr) or os._exit(3)": "last words",
        "os._exit(0)": "exited early",
        "os.abort()": "trapped",
        "bytes(7 << 20)": "too much output",
    }
    first, *failed, last = in_one_batch(pool, calls.evaluate, ["1", *deaths, "2"])
    assert (first, last) == (1, 2)
    for error, reason in zip(failed, deaths.values(), strict=True):
        assert isinstance(error, proctor.JobError) and reason in str(error)


def test_limits_that_calls_pass_only_together_fail_none(pool):
    sizes = [7 << 19, 7 << 19, 1]
    assert [len(it) for it in pool.map(bytes, sizes, chunksize=3)] == sizes
    assert list(pool.map(calls.hoard, [30 << 20] * 2, chunksize=2)) == [30 << 20] * 2
    assert type(pool.submit(calls.exhaust).exception()) is MemoryError


def test_what_calls_print_is_shown_and_spoils_nothing(pool, capsys):
    sources = [
        "os.write(1, b'direct\\n')",
        "print('x' * (10 << 20))",
        "sys.stdout.close()",
        "setattr(sys, 'stdout', None)",
        "print('\\x1b[2J é')",
        "print('aside', file=sys.stderr)",
    ]
    assert list(pool.map(calls.evaluate, sources, chunksize=6)) == [7, *[None] * 5]
    out, err = capsys.readouterr()
    assert out.startswith("direct\nxxx") and out.endswith("left out]\n\\x1b[2J é\n")
    assert (len(out) < 70_000, err) == (True, "aside\n")


def test_chunksize_is_obeyed(pool):
    assert list(pool.map(calls.count_in_task, range(7), chunksize=3)) == [1, 2, 3, 1, 2, 3, 1]


def test_buffersize_reads_ahead_only_so_far(pool):
    numbers = itertools.count()
    results = pool.map(calls.square, numbers, chunksize=2, buffersize=2)
    assert list(itertools.islice(results, 5)) == [0, 1, 4, 9, 16]
    assert next(numbers) == 8


def test_a_map_that_cannot_travel_submits_nothing(node):
    with proctor.Executor(node=node) as pool, pytest.raises(proctor.CannotTravel):
        pool.map(calls.echo, [1, threading.Lock()])
    assert pool.report["jobs"] == []


def test_a_slow_call_holds_up_no_other_and_is_dropped_with_its_map(tmp_path):
    with proctor.Executor(dir=tmp_path) as pool:
        endless = pool.map(calls.spin, [False, True])
        assert next(endless) == "done"
        later = [pool.submit(calls.square, it) for it in range(2)]
        assert {it.result() for it in futures.as_completed(later, PATIENCE_SECONDS)} == {0, 1}
        endless.close()
        with pytest.raises(futures.TimeoutError):
            next(pool.map(calls.spin, [True], timeout=0))
    summary = proctor.audit(tmp_path, job=pool.report["jobs"][0])["job"]["summary"]
    assert summary["ending"]["type"] == "cancelled"


def test_quick_calls_are_done_before_a_slow_one_of_their_job_among_liars():
    with proctor.Executor(workers=3, byzantine=0.3, strategy="corrupt") as pool:
        # While the first job starts, the others gather for the second.
        pool.submit(abs, 0)
        endless, *quick = (pool.submit(calls.spin, it) for it in (True, False, False))
        try:
            assert [it.result(60) for it in quick] == ["done"] * 2
            assert endless.running()
        finally:
            pool._dispatcher.give_up()


def test_futures_beyond_the_work_under_way_can_be_cancelled():
    pool = proctor.Executor()
    endless = pool.map(calls.spin, [True] * 1000, chunksize=1, timeout=0)
    # These take turns with the endless calls, which soon fill all the room.
    submitted = [pool.submit(calls.square, it) for it in range(1000)]
    assert submitted[-1].cancel()
    pool.shutdown(wait=False, cancel_futures=True)
    with pytest.raises(futures.CancelledError):
        submitted[-2].result(PATIENCE_SECONDS)
    with pytest.raises((futures.TimeoutError, futures.CancelledError)):
        next(endless)
    pool.shutdown()
    assert not futures.wait(submitted, 0).not_done


def test_a_callback_may_submit_and_asyncio_may_wait(pool):
    chained = queue.SimpleQueue()
    first = pool.submit(calls.square, 3)
    first.add_done_callback(lambda it: chained.put(pool.submit(calls.square, it.result())))

    async def wait():
        return await asyncio.get_running_loop().run_in_executor(pool, calls.square, 5)

    assert asyncio.run(wait()) == 25
    assert chained.get(timeout=PATIENCE_SECONDS).result() == 81


def test_random_streams_depend_on_the_call_and_not_on_its_batch(node):
    def draws(arguments, chunksize, **options):
        with proctor.Executor(node=node, **options) as pool:
            return list(pool.map(calls.draw, arguments, chunksize=chunksize))

    first = draws([0, 0, 0, 1], 4)
    assert draws([1, 0, 0, 0], 2) == [first[3], *first[:3]]
    every = first + draws([2], 1) + draws([0], 1, seed=1)
    assert len({value for draw in every for value in draw}) == 6 * len(every)


def test_it_drops_in_for_a_process_pool():
    with proctor.Executor(max_workers=1, initializer=calls.set_up, initargs=(5,)) as pool:
        assert list(pool.map(calls.setting, range(3), chunksize=2)) == [5] * 3


def test_jobs_take_turns_at_a_fixed_port(node):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{probe.getsockname()[1]}"
    with proctor.Executor(node=node, listen=place, advertise=place) as pool:
        assert list(pool.map(calls.square, range(24), chunksize=1)) == [it**2 for it in range(24)]
        assert {f"--listen={place}", f"--advertise={place}"} <= set(pool._dispatcher._site._flags)
    assert len(pool.report["jobs"]) > 1


@pytest.mark.parametrize(
    "function",
    [
        calls.Tally().add,
        calls.TALLY.add,
        calls.Tally(),
        functools.partial(calls.Tally.add, calls.Tally()),
        functools.partial(calls.Tally().add),
        functools.partial(calls.extend, [], also=[]),
    ],
)
def test_only_the_calls_of_one_chunk_share_what_their_function_holds(pool, function):
    assert in_one_batch(pool, function, "abc") == [1, 1, 1]
    second = 4 if getattr(function, "keywords", None) else 2
    assert list(pool.map(function, "abcd", chunksize=2)) == [1, second, 1, second]


def test_a_call_overrides_the_keywords_of_a_partial_and_a_refusal_names_what_that_holds(pool):
    hexadecimal = functools.partial(int, base=16)
    assert outcomes([pool.submit(hexadecimal, "11"), pool.submit(hexadecimal, "11", base=2)]) == [
        17,
        3,
    ]
    with pytest.raises(proctor.CannotTravel, match="`partial` object holds.* lock"):
        pool.submit(functools.partial(calls.extend, threading.Lock()))
