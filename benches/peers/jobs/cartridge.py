#!/usr/bin/env python3
"""The tests' simulated drive, with a tape that is computed from Linux dump's archive $DUMP.

If $TAPE_BYTES is set, its files are stretched with zeros, in proportion, to fill that much. The
last few keep their contents. Run with the argument `index`, it prints what `dump -Q` would have.
"""
import bisect
import os
import struct
import sys
from collections.abc import Iterator

sys.dont_write_bytecode = True
sys.path.insert(0, os.path.join(os.path.dirname(__file__), "../../../mount-tests/tape"))
import rmt  # type: ignore[import]  # noqa: E402

RECORD, BLOCK, RUN, KEPT_FILES = 1024, 64, 256, 20
TS_TAPE, TS_INODE, TS_BITS, TS_ADDR, TS_END, TS_CLRI = range(1, 7)
TYPE, DATE, TAPEA, INUMBER, CHECKSUM, MODE, SIZE, COUNT, ADDR = 0, 4, 16, 20, 28, 32, 40, 160, 164
FLAGS, NTREC, DR_EXTATTRIBUTES = 888, 896, 0x8000
dump = open(os.environ["DUMP"], "rb")


def word(header: bytes, at: int) -> int:
    return int.from_bytes(header[at : at + 4], "little")


def with_fields(original: bytes, fields: dict[int, int]) -> bytes:
    header = bytearray(original)
    for at, value in {**fields, NTREC: BLOCK, CHECKSUM: 0}.items():
        struct.pack_into("<I", header, at, value)
    struct.pack_into("<I", header, CHECKSUM, (84446 - sum(struct.unpack("<256I", header))) % 2**32)
    return bytes(header)


def runs() -> Iterator[tuple[bytes, int, int]]:
    """Each header of the archive, with its offset and the number of records after it."""
    at = 0
    while word(header := os.pread(dump.fileno(), RECORD, at), TYPE) != TS_END:
        kind, count = word(header, TYPE), word(header, COUNT)
        if kind in (TS_INODE, TS_ADDR):
            count -= header[ADDR : ADDR + count].count(0)
        count *= kind != TS_TAPE
        yield header, at, count
        at += (1 + count) * RECORD
    yield header, at, 0


def is_contents(header: bytes) -> bool:
    is_file = word(header, MODE) & 0o170000 == 0o100000
    return word(header, TYPE) in (TS_INODE, TS_ADDR) and is_file and not word(header, FLAGS) & DR_EXTATTRIBUTES


class Tape:
    def __init__(self) -> None:
        found = list(runs())
        firsts = [header for header, _, _ in found if word(header, TYPE) == TS_INODE and is_contents(header)]
        stretched = firsts[:-KEPT_FILES]
        factor = int(os.environ.get("TAPE_BYTES", 0)) // sum(word(header, SIZE) for header in stretched)
        first_kept = word(firsts[-KEPT_FILES], INUMBER) if factor else 0
        # A part is a header, and either where its data is or how many records of zeros it has.
        self.parts: list[tuple[bytes, int | None, int]] = []
        self.starts: list[int] = []
        self.records = 0
        at: int | None
        for header, at, count in found:
            if is_contents(header) and word(header, INUMBER) < first_kept:
                if word(header, TYPE) == TS_ADDR:
                    continue
                at, count = None, (word(header, SIZE) * factor // 4096 + 1) * 4
            self.starts.append(self.records)
            self.parts.append((header, at, count))
            self.records += count + (1 if at is not None else -(-count // RUN))

    def __len__(self) -> int:
        return -(-self.records // BLOCK)

    def offset(self, block: int) -> int:
        return block * BLOCK * RECORD

    def __getitem__(self, block: int) -> tuple[bytes, bool]:
        pieces, number, end = [], block * BLOCK, (block + 1) * BLOCK
        while number < end:
            pieces.append(self.records_from(number, end - number))
            number += len(pieces[-1]) // RECORD
        return b"".join(pieces), False

    def records_from(self, number: int, most: int) -> bytes:
        part = bisect.bisect(self.starts, number) - 1
        (header, at, count), within = self.parts[part], number - self.starts[part]
        if at is not None:
            if within == 0 or word(header, TYPE) == TS_END:
                return with_fields(header, {TAPEA: number})
            return os.pread(dump.fileno(), min(most, count + 1 - within) * RECORD, at + within * RECORD)
        run, within = divmod(within, RUN + 1)
        length = min(RUN, count - run * RUN)
        if within:
            return bytes(min(most, length + 1 - within) * RECORD)
        header = header[:ADDR] + b"\1" * RUN + header[ADDR + RUN :]
        size = dict(zip((SIZE + 4, SIZE), divmod(count * RECORD, 2**32)))
        return with_fields(header, {TYPE: TS_ADDR if run else TS_INODE, TAPEA: number, COUNT: length, **size})

    def print_index(self) -> None:
        print(f"495115637697\n1.0\n{word(self.parts[0][0], DATE)}\n\nino\ttapeno\ttapepos")
        for start, (header, _, _) in zip(self.starts, self.parts):
            if word(header, TYPE) == TS_INODE and is_contents(header):
                print(word(header, INUMBER), 1, self.offset(start // BLOCK), sep="\t")


if sys.argv[1:] == ["index"]:
    Tape().print_index()
else:
    rmt.serve(lambda _: [Tape(), rmt.File()])
