#!/usr/bin/env python3
"""Stands in for ssh to a host whose rmt(8) serves a tape drive that behaves as st(4) says.

The folder $DRIVE holds `tape`, a SIMH image, which is loaded again whenever the drive is opened;
`place`, where the tape stands between two openings; and `log`, with a line for each thing done:

    read BLOCKS BYTES
    move FROM TO          in bytes from the start of the tape
    write                 any request that would change the tape

$TRAITS may have these words:

    fixed=N   the drive is set to fixed blocks of N bytes
    ili       a bad block reads as 0 bytes, as when the drive flags its length too
    flaky=N   a bad block is read at the Nth attempt
    stuck     a failed read moves no tape, and the next attempt succeeds
    bsd       the host has BSD's operation codes and status
    die=N     the connection is lost at the Nth read
"""
import collections
import errno
import os
import struct
import sys

MAX_READ = 1 << 20
LINUX = {1: "fsf", 2: "bsf", 3: "fsr", 4: "bsr", 6: "rewind", 8: "nop", 20: "setblk", 22: "seek"}
BSD = {1: "fsf", 2: "bsf", 3: "fsr", 4: "bsr", 5: "rewind", 7: "nop"}


class File(list):
    """Blocks, each with its bytes and whether it is bad."""

    def offset(self, block):
        return block * len(self[0][0]) if self else 0


def load(path):
    """The files of an image. Blank tape follows the last, which has no mark."""
    files = [File()]
    with open(path, "rb") as image:
        while len(lead := image.read(4)) == 4 and lead != b"\xff" * 4:
            (word,) = struct.unpack("<I", lead)
            if word == 0:
                files.append(File())
                continue
            length = word & 0xFFFFFF
            files[-1].append((image.read(length), word >> 31))
            image.read(length % 2 + 4)
    return files


def fail(number):
    raise OSError(number, os.strerror(number))


class Drive:
    def __init__(self, folder, files, traits):
        self.folder, self.files, self.traits = folder, files, traits
        self.log = open(f"{folder}/log", "a", buffering=1)
        self.fixed = int(traits.get("fixed", 0))
        self.file = self.block = self.reads = 0
        if os.path.exists(f"{folder}/place"):
            self.file, self.block = map(int, open(f"{folder}/place").read().split())
        self.knows_block, self.is_at_end = True, False
        self.attempts = collections.Counter()

    def close(self):
        with open(f"{self.folder}/place", "w") as place:
            print(self.file, self.block, file=place)

    def is_blank(self):
        return self.file == len(self.files) - 1 and self.block == len(self.files[-1])

    def offset(self):
        before = sum(file.offset(len(file)) for file in self.files[: self.file])
        return before + self.files[self.file].offset(self.block)

    def read(self, length):
        self.reads += 1
        if self.reads == int(self.traits.get("die", 0)):
            sys.exit("Connection closed by remote host")
        if length > MAX_READ or self.fixed and length % self.fixed:
            fail(errno.EINVAL)
        blocks, data = self.files[self.file], b""
        if self.is_blank():
            print("read 0 0", file=self.log)
            if self.file == 0 or self.block > 0 or not self.knows_block:
                self.knows_block = False
                fail(errno.EIO)
            self.is_at_end = True
            return b""
        if self.block == len(blocks):
            print("read 0 0", file=self.log)
            self.file, self.block, self.knows_block = self.file + 1, 0, True
            return b""
        count = min(length // self.fixed, len(blocks) - self.block) if self.fixed else 1
        for _ in range(count):
            block, is_bad = blocks[self.block]
            print("read 1", len(block), file=self.log)
            self.attempts[self.file, self.block] += is_bad
            needed = 2 if "stuck" in self.traits else int(self.traits.get("flaky", 1 << 30))
            is_bad = is_bad and self.attempts[self.file, self.block] < needed
            self.block += not (is_bad and "stuck" in self.traits)
            if is_bad and "ili" in self.traits:
                return b""
            if is_bad or self.fixed and len(block) != self.fixed:
                self.knows_block = False
                fail(errno.EIO)
            data += block
        return data if len(data) <= length else fail(errno.ENOMEM)

    def control(self, code, count):
        name = (BSD if "bsd" in self.traits else LINUX).get(code)
        if name is None:
            print("write", file=self.log)
            fail(errno.EACCES)
        start, self.is_at_end = (self.file, self.block, self.offset()), False
        try:
            getattr(self, name)(count)
        finally:
            if (self.file, self.block) != start[:2]:
                print("move", start[2], self.offset(), file=self.log)

    def run_into_blank_tape(self):
        self.file, self.block = len(self.files) - 1, len(self.files[-1])
        self.knows_block, self.is_at_end = False, True
        fail(errno.EIO)

    def fsf(self, count):
        if self.file + count >= len(self.files):
            self.run_into_blank_tape()
        self.file, self.block, self.knows_block = self.file + count, 0, True

    def bsf(self, count):
        if count > self.file:
            self.rewind(1)
            fail(errno.EIO)
        self.file -= count
        self.block, self.knows_block = len(self.files[self.file]), False

    def fsr(self, count):
        if self.block + count > len(self.files[self.file]):
            self.fsf(1)
            fail(errno.EIO)
        self.block += count

    def bsr(self, count):
        if count > self.block:
            self.bsf(1)
            fail(errno.EIO)
        self.block -= count

    def seek(self, address):
        self.rewind(1)
        while address > len(self.files[self.file]):
            address -= len(self.files[self.file]) + 1
            self.fsf(1)
        self.block = address

    def rewind(self, _):
        self.file, self.block, self.knows_block = 0, 0, True

    def setblk(self, length):
        self.fixed = length

    def nop(self, _):
        pass

    def go_to_byte(self, offset):
        """For `restore -Q`, with the offsets that `dump -Q` notes when it writes a file."""
        start = self.offset()
        self.block = offset // self.files[self.file].offset(1)
        print("move", start, self.offset(), file=self.log)

    def status(self):
        if "bsd" in self.traits:
            return struct.pack("<hhhhii8x", 7, 0, 0, 0, self.file, self.block)
        block = self.block if self.knows_block else -1
        flags = 0x01000000 | 0x08000000 * self.is_at_end
        if block == 0:
            flags |= 0x80000000 if self.file else 0x40000000
        return struct.pack("<5q2i", 0x72, 0, self.fixed, flags, 0, self.file, block)


def serve(load_tape):
    folder = os.environ["DRIVE"]
    traits = dict(word.partition("=")[::2] for word in os.environ.get("TRAITS", "").split())
    requests, replies, drive = sys.stdin.buffer, sys.stdout.buffer, None
    while letter := requests.read(1):
        if letter not in b"OCRILS":
            sys.exit(3)
        count = {b"S": 0, b"C": 1, b"R": 1}.get(letter, 2)
        words = [requests.readline().strip() for _ in range(count)]
        data, number = b"", 0
        try:
            if letter == b"O":
                if words[0] != b"/dev/nst0":
                    fail(errno.ENOENT)
                drive = Drive(folder, load_tape(f"{folder}/tape"), traits)
                if words[1].split()[0] not in (b"0", b"O_RDONLY"):
                    print("write", file=drive.log)
            elif letter == b"C":
                drive.close()
            elif letter == b"R":
                data = drive.read(int(words[0]))
            elif letter == b"I":
                drive.control(int(words[0]), number := int(words[1]))
            elif letter == b"L":
                if words[1] == b"11":
                    drive.go_to_byte(int(words[0]))
                number = drive.files[drive.file].offset(drive.block)
            else:
                data = drive.status()
            replies.write(b"A%d\n" % (len(data) or number) + data)
        except OSError as error:
            replies.write(b"E%d\n%s\n" % (error.errno, error.strerror.encode()))
        replies.flush()


if __name__ == "__main__":
    serve(load)
