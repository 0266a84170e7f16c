"""Bytes as a worker might send them."""

import os
import random
import struct

from proctor._remote.encode import encode
from proctor._remote.task import END, HEADER


def encoded(value):
    out = bytearray()
    encode(value, out)
    return bytes(out)


def named(name, *parts):
    """A value of the type `name`, from parts that are encoded already."""
    return struct.pack(f"<c{len(name) + 1}pI", b"x", name.encode(), len(parts)) + b"".join(parts)


def output(*records, stdout=b""):
    """A task's output, from a tag and a body for each call."""
    records = [*records, (b"1", stdout), (b"2", b"")]
    data = b"".join(HEADER.pack(tag, len(body)) + body for tag, body in records)
    return data + len(data).to_bytes(4, "little") + END


def seeded():
    seed = int(os.environ.get("PROCTOR_TEST_SEED") or random.getrandbits(32))
    print(f"PROCTOR_TEST_SEED={seed}")
    return random.Random(seed)


def mutated(rng, data, others):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.choice(others)
        pieces = [b"", rng.randbytes(1), b"\0", b"\xff" * 4, other, other[: rng.randrange(24)]]
        piece = rng.choice(pieces)
        data[at : at + rng.choice([0, 1, 5, len(piece), len(piece)])] = piece
    return bytes(data)
