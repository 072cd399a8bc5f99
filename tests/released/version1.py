"""Both ends of version 1 of the wire protocol, written from the released manuals alone."""

import struct
import time
import zlib

HELLO, WELCOME, POLL, MEASURE, INPUT, NO_SESSION, BYE = range(1, 8)
QUERY, OFFER, SAMPLE, ANSWER = range(8, 12)
PATIENCE = 30


def frame(kind, session, sequence, body=b""):
    """Of a message that is too short for a full COBS block."""
    content = struct.pack("<BBII", 1, kind, session, sequence) + body
    runs = (content + struct.pack("<I", zlib.crc32(content))).split(b"\0")
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0"


class Peer:
    """`unknown` collects the kinds that it has dropped. Reals are doubles."""

    last_kind = BYE

    def __init__(self, port, design):
        self.port = port
        self.unknown = set()
        self.sizes = len(design.measured), len(design.inputs), len(design.disturbances)
        digest = bytes.fromhex(design.hash)
        self.identity = struct.pack("<BBBBf32s", *self.sizes, 8, design.sample_time, digest)
        self._pending = b""

    def send(self, *message):
        self.port.write(frame(*message))

    def receive(self, *kinds):
        """The next message of these kinds, as (kind, session, sequence, body)."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            if b"\0" not in self._pending:
                self._pending += self.port.read(0.1)
                continue
            stuffed, _, self._pending = self._pending.partition(b"\0")
            runs = []
            while stuffed:
                runs.append(stuffed[1 : stuffed[0]])
                stuffed = stuffed[stuffed[0] :]
            if content := b"\0".join(runs):
                assert content[-4:] == struct.pack("<I", zlib.crc32(content[:-4]))
                version, kind, session, sequence = struct.unpack_from("<BBII", content)
                assert version == 1
                self.unknown |= {kind} - set(range(HELLO, self.last_kind + 1))
                if kind in kinds:
                    return kind, session, sequence, content[10:-4]
        raise TimeoutError(kinds)


class Plant(Peer):
    session = 0x11223344

    def connect(self):
        self.send(HELLO, self.session, 0, self.identity)
        _, session, self.sequence, body = self.receive(WELCOME)
        identity, self.period = struct.unpack("<40sI", body)
        assert (session, identity) == (self.session, self.identity)

    def exchange(self, values, applied):
        """The status and the inputs."""
        self.sequence += 1
        while self.period and self.receive(POLL)[2] != self.sequence:
            pass
        body = struct.pack(f"<B{len(values)}d", applied, *values)
        self.send(MEASURE, self.session, self.sequence, body)
        _, session, sequence, body = self.receive(INPUT)
        assert (session, sequence) == (self.session, self.sequence)
        status, zone, alarms, _, *u = struct.unpack(f"<BBBQ{self.sizes[1]}d", body)
        assert status <= 4 and zone <= 4 and alarms < 8
        return status, u


class Controller(Peer):
    def serve(self, u):
        """Answer `u` until the plant leaves. Returns the flags and the values of each sample."""
        samples = {}
        while True:
            kind, session, sequence, body = self.receive(HELLO, MEASURE, BYE)
            if kind == BYE:
                return list(samples.values())
            if kind == HELLO:
                assert body[:3] + body[4:] == self.identity[:3] + self.identity[4:]
                self.send(WELCOME, session, 0, self.identity + bytes(4))
            else:
                samples[sequence] = struct.unpack(f"<B{self.sizes[0] + self.sizes[2]}d", body)
                self.send(INPUT, session, sequence, struct.pack(f"<BBBQ{len(u)}d", 0, 1, 0, 5, *u))


class ExtendedPlant(Plant):
    """With kinds 8 to 11, for a design with one input and one setpoint."""

    last_kind = ANSWER

    def connect(self):
        self.send(QUERY, self.session, 0)
        assert self.receive(OFFER)[3] == bytes([1])
        super().connect()

    def sample(self, values, flags):
        """The status, the input and the target."""
        self.sequence += 1
        body = struct.pack(f"<B{len(values)}d", flags, *values)
        self.send(SAMPLE, self.session, self.sequence, body)
        _, session, sequence, body = self.receive(ANSWER)
        assert (session, sequence) == (self.session, self.sequence)
        status, zone, alarms, _, u, target, late_poll = struct.unpack("<BBBQ2dI", body)
        assert status <= 4 and zone <= 4 and alarms < 8 and late_poll == 0
        return status, u, target


class ExtendedController(Peer):
    last_kind = ANSWER

    def serve(self, u, target):
        """Likewise. Returns the flags, the reading, the held input and the setpoint of each."""
        samples = {}
        while True:
            kind, session, sequence, body = self.receive(QUERY, HELLO, SAMPLE, BYE)
            if kind == BYE:
                return list(samples.values())
            if kind == QUERY and not body:
                self.send(OFFER, session, 0, bytes([1]))
            elif kind == HELLO:
                self.send(WELCOME, session, 0, self.identity + bytes(4))
            elif kind == SAMPLE:
                samples[sequence] = struct.unpack("<B3d", body)
                self.send(
                    ANSWER, session, sequence, struct.pack("<BBBQ2dI", 0, 1, 0, 5, u, target, 0)
                )
