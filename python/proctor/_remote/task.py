"""Runs one batch of calls, which `_pool.job` has written, and prints what `_pool.reply` reads.

The output is whatever the calls wrote to descriptor 1, then records, then the records' length and
`END`. A record is a tag, a length and so many bytes: one for each call, and two for what they
printed. A task may stop after any call, and the others are then sent again.
"""

import io
import marshal
import os
import sys
from _struct import Struct

from . import chance
from .encode import NotPlain, encode
from .unpack import prepare, unpack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

END = b"done"
HEADER = Struct("<cI")
# With this much to say, a task begins no further call.
FULL_BYTES = 4 << 20
# For each call and stream.
MAX_PRINTED_BYTES = 64 << 10


class Printed(io.RawIOBase):
    """Keeps the start of what each call writes to a standard stream."""

    def __init__(self, fd: int) -> None:
        self.fd, self.kept, self.room = fd, bytearray(), MAX_PRINTED_BYTES
        self.text: Any = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.fd

    def close(self) -> None:
        """The next call needs it."""

    def write(self, data: "Any") -> int:
        data = bytes(data)
        if self.room >= 0:
            self.kept += data[: self.room]
            self.room -= len(data)
            if self.room < 0:
                self.kept += b"\n[the rest of what this call printed is left out]\n"
        if self.fd == 2:
            # Should the task die, its report has the end of this.
            os.write(2, data)
        return len(data)

    def renew(self, stream: "Any") -> "Any":
        """The stream for the next call. The last one may have put its own in the place of ours."""
        if stream is not self.text:
            self.text = io.TextIOWrapper(self, "utf-8", "backslashreplace", write_through=True)
        self.room = MAX_PRINTED_BYTES
        return self.text


class Batch:
    def __init__(self, data: bytes) -> None:
        self.parcels, self.initializer, self.calls = marshal.loads(data)
        # Only the latest is kept, since unpacking a function sets the globals that it saw.
        self.number = -1
        self.function: Any = None
        # Its first arguments, as a parcel unless the batch's calls share them.
        self.held: Any = None

    def parcel(self, number: int) -> bytes:
        parcel = self.parcels[number]
        if isinstance(parcel, bytes):
            return parcel
        with open("/in/shared", "rb") as file:
            file.seek(parcel[0])
            return file.read(parcel[1])

    def call(self, number: int, arguments: bytes, key: bytes) -> "Any":
        if number != self.number:
            # A generator that a module makes as it is imported must not repeat in each task.
            chance.begin(key + b"import")
            self.number = -1
            initializer = None if self.initializer is None else self.parcel(self.initializer)
            parcel = self.parcel(number)
            (code, held), is_chunked = marshal.loads(parcel), parcel[-1]
            self.function = prepare(code, initializer)
            self.held = unpack(held) if held and is_chunked else held or ((), {})
            self.number = number
        first, defaults = unpack(self.held) if isinstance(self.held, bytes) else self.held
        args, kwargs = unpack(arguments)
        function, *first = first if self.function is None else (self.function, *first)
        chance.begin(key)
        return function(*first, *args, **defaults | kwargs)

    def record(self, call: "tuple[int, bytes, bytes]", is_first: bool) -> "tuple[bytes, bytearray]":
        body = bytearray()
        try:
            encode(self.call(*call), body)
            return b"R", body
        except NotPlain as refusal:
            tag, value = b"P", str(refusal)
        except BaseException as error:  # noqa: BLE001 (it goes to the call's future)
            body.clear()
            if isinstance(error, MemoryError):
                _release(error)
                if not is_first:
                    # Earlier calls may hold the memory, so this one gets a fresh task.
                    return b"", body
            from .raised import describe

            tag, value = b"E", describe(error)  # type: ignore[assignment]
        body.clear()
        encode(value, body)
        return tag, body


def _release(error: BaseException) -> None:
    """Frees the variables of the frames that `error` has left, to make room for describing it."""
    entry = error.__traceback__
    # The first frame is the one that has caught it.
    while entry := entry and entry.tb_next:
        entry.tb_frame.clear()


def main() -> None:
    chance.install()
    batch, records = Batch(sys.stdin.buffer.read()), bytearray()
    direct, out, err = sys.stdout, Printed(1), Printed(2)
    sys.stdout, sys.stderr = out.renew(direct), err.renew(sys.stderr)
    for call in batch.calls:
        tag, body = batch.record(call, not records)
        if not tag:
            break
        records += HEADER.pack(tag, len(body))
        records += body
        sys.stdout, sys.stderr = out.renew(sys.stdout), err.renew(sys.stderr)
        if len(records) + len(out.kept) + len(err.kept) >= FULL_BYTES:
            break
    for tag, stream in ((b"1", out), (b"2", err)):
        records += HEADER.pack(tag, len(stream.kept)) + stream.kept
    records += len(records).to_bytes(4, "little") + END
    direct.flush()
    direct.buffer.write(records)
    direct.buffer.flush()
    # Nothing that a call has left behind may print after the end, or spend time on cleaning up.
    os._exit(0)
