"""What comes back from a worker is the same plain value, or an error."""

import dataclasses
import enum
import pickle
import struct
import sys
import tracemalloc
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath
from uuid import UUID

import pytest
from forgery import encoded, mutated, named, output, seeded

from proctor import CannotTravel, JobError
from proctor._pool.decode import Decoder, Malformed
from proctor._pool.reply import read_reply
from proctor._remote.encode import MAX_DEPTH, NotPlain

VALUES = [
    *(None, True, False, 0, -1, 2**31 - 1, 2**31, -(2**31) - 1, 2**63, -(10**400)),
    *(-0.0, 5e-324, float("inf"), complex(-0.0, 2), "", "é\0\ud800😀", "\ud83d\ude00"),
    *(b"", b"\xff", bytearray(b"a"), [], (), {}, set(), frozenset(), [(), [1, "a"]]),
    *([0.5] * 9, [-(2**63), *range(9)], [2**63, *range(9)], [True] * 9, [1.0, *range(9)]),
    *({(1, None): {2}, frozenset([3]): [4]}, set(range(100)), {it: -it for it in range(100)}),
    *(Counter("aab"), OrderedDict(b=1, a=2), defaultdict(list, a=[1]), deque([1], 3), deque()),
    *(date(2020, 2, 29), time(1, 2, fold=1), timedelta(-1, 2, 3), timezone.utc),
    datetime(2020, 1, 2, 3, 4, 5, 6, timezone(timedelta(hours=1), "CET"), fold=1),
    *(Decimal("-1.50"), Decimal("NaN"), Fraction(-1, 3), UUID(int=7)),
]
PLAIN = {type(it) for it in VALUES}
MODULUS = sys.hash_info.modulus


def decoded(data):
    return Decoder().decode(data)


def nested(depth):
    value = 0
    for _ in range(depth):
        value = {0: value}
    return value


def assert_plain(value):
    assert type(value) in PLAIN
    if isinstance(value, list | tuple | set | frozenset | deque | dict):
        for item in [*value, *(value.values() if isinstance(value, dict) else ())]:
            assert_plain(item)


def test_values_come_back_with_their_types():
    for value in [*VALUES, VALUES, nested(MAX_DEPTH)]:
        assert repr(decoded(encoded(value))) == repr(value)


def test_numbers_keep_every_bit():
    bits = bytes.fromhex("efcdab000000f8ff")
    (nan,) = struct.unpack("<d", bits)
    assert struct.pack("<d", decoded(encoded(nan))) == bits
    assert struct.pack("<9d", *decoded(encoded([nan] * 9))) == bits * 9
    assert decoded(encoded(7**100_000)) == 7**100_000


def test_honest_keys_may_share_hashes():
    for keys in [{2**it for it in range(3000)}, {(-1, -2), (-2, -1)}, {tuple(range(999)), 1}]:
        assert decoded(encoded(keys)) == keys


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        (namedtuple("Point", "x")(1), r"`Point`.*x\._asdict\(\)"),
        ([dataclasses.make_dataclass("Row", "x")(1)], r"`Row`.*dataclasses\.asdict"),
        (enum.IntEnum("Colour", "red").red, r"x\.value"),
        ({1: PurePosixPath("a")}, r"str\(x\)"),
        (range(3), r"list\(x\)"),
        (datetime(2020, 1, 1, tzinfo=tzinfo()), "isoformat"),
        (defaultdict(lambda: 1), r"dict\(x\)"),
        (Fraction(1, 1 << (1 << 19)), "as_integer_ratio"),
        (type("Name", (str,), {})("a"), "`Name`"),
        (ValueError(), "`ValueError`"),
        (nested(MAX_DEPTH + 1), "nested more than"),
    ],
    ids=lambda it: type(it).__name__,
)
def test_anything_else_is_refused_with_advice(value, advice):
    with pytest.raises(NotPlain, match=advice):
        encoded(value)


HOSTILE = {
    "unknown tag": pickle.dumps(print),
    "not plain": named("os.system", encoded("true")),
    "ends too soon": b"l\xff\xff\xff\xff" + b"N",
    "too soon": b"D\xff\xff\xff\xff",
    "more follows": b"NN",
    "too deep": b"l\1\0\0\0" * (MAX_DEPTH + 1) + b"N",
    "bytearray has the wrong parts": named("builtins.bytearray", encoded(1 << 30)),
    "dict has the wrong parts": named("builtins.dict", encoded("list")),
    "KeyError": named("collections.defaultdict", encoded("exit")),
    "TypeError": named("builtins.set", encoded([])),
    "ZeroDivisionError": named("fractions.Fraction", encoded(1), encoded(0)),
    "too large": named("fractions.Fraction", encoded(3**400_000), encoded(2)),
    "same hash": named("builtins.set", encoded(Decimal(0)), encoded(MODULUS << 10_000)),
}


@pytest.mark.parametrize("reason", HOSTILE)
def test_forged_values_are_refused(reason):
    with pytest.raises(Malformed, match=reason):
        decoded(HOSTILE[reason])


@pytest.mark.parametrize("name", ["builtins.frozenset", "collections.Counter"])
def test_keys_that_collide_cannot_stall_the_reader(name, monkeypatch):
    monkeypatch.setattr("proctor._pool.decode._GRACE_SECONDS", 0)
    keys = [encoded(MODULUS * it) for it in range(20_000)]
    with pytest.raises(Malformed, match="collide"):
        decoded(named(name, *keys, *[b"N"] * len(keys)))


@pytest.mark.parametrize(
    "item", [set(), {None: None}, deque(), OrderedDict({None: None}), [[]], {None, True, 0, "", 2}]
)
def test_memory_is_in_proportion_to_the_bytes(item):
    data = encoded([item] * 2000)
    tracemalloc.start()
    try:
        decoded(data)
        assert tracemalloc.get_traced_memory()[1] < 32 * len(data)
    finally:
        tracemalloc.stop()


def test_damaged_values_become_plain_data_or_an_error():
    rng, samples, refused = seeded(), [encoded(it) for it in VALUES], Counter()
    for _ in range(30_000):
        try:
            assert_plain(decoded(mutated(rng, rng.choice(samples), samples)))
            refused[False] += 1
        except Malformed:
            refused[True] += 1
    assert min(refused[False], refused[True]) > 1000


def test_a_bad_record_fails_only_its_own_call():
    records = [(b"R", b"?"), (b"P", encoded("is \x1b odd")), (b"E", b"N"), (b"R", b"T")]
    reply = read_reply(b"early\x07" + output(*records, stdout=b"\x1b[2J\xff\r\n"), 5)
    assert [type(it) for it in reply.outcomes] == [JobError, CannotTravel, JobError, bool]
    assert str(reply.outcomes[1]) == r"the result is \x1b odd"
    assert reply.stdout == r"early\x07\x1b[2J\xff" + "\n"


@pytest.mark.parametrize(
    "data", [b"", b"done", output(), output((b"R", b"N"))[1:], output(*[(b"R", b"N")] * 3)]
)
def test_an_output_must_answer_some_calls_and_no_more(data):
    with pytest.raises(Malformed):
        read_reply(data, 2)
