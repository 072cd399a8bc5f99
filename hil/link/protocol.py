"""The bytes of the wire protocol (docs/protocol.md): frames, messages and their bodies."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.design import Array, Design, Precision
from zonotube.runtime.binding import Alarm, Flag, Status, Zone

VERSION = 1
STATUSES, ZONES, ALARMS, FLAGS = (tuple(map(str, words)) for words in (Status, Zone, Alarm, Flag))
CERTIFIED = STATUSES[:3]
SEQUENCES = 2**32

_HEADER = struct.Struct("<BBII")
_IDENTITY = struct.Struct("<BBBBf32s")
_PERIOD = _LATE_POLL = struct.Struct("<I")
_OUTCOME = struct.Struct("<BBBQ")
_CRC_SIZE = 4
_FULL_BLOCK = 254
_LONGEST_FRAME = 8192
_APPLIED, _RESTED, _WISHED = 1, 2, 4
_PRECISIONS: dict[int, Precision | None] = {0: None, 4: "single", 8: "double"}
_REAL_SIZES = {precision: size for size, precision in _PRECISIONS.items()}


class Kind(IntEnum):
    HELLO = 1
    WELCOME = 2
    POLL = 3
    MEASURE = 4
    INPUT = 5
    NO_SESSION = 6
    BYE = 7
    QUERY = 8
    OFFER = 9
    SAMPLE = 10
    ANSWER = 11
    FILTER_QUERY = 12
    FILTER_OFFER = 13
    WISH = 14
    VERDICT = 15


def cobs_encode(content: bytes) -> bytes:
    """`content` without zeros, by consistent overhead byte stuffing."""
    encoded = bytearray()
    runs = content.split(b"\0")
    for index, run in enumerate(runs):
        # A full block implies no zero, so the last run alone may end with one.
        end = max(len(run), 1) if index == len(runs) - 1 else len(run) + 1
        for start in range(0, end, _FULL_BLOCK):
            block = run[start : start + _FULL_BLOCK]
            encoded += bytes([len(block) + 1]) + block
    return bytes(encoded)


def cobs_decode(encoded: bytes) -> bytes | None:
    """The inverse of `cobs_encode`, or None if the last block is cut short."""
    content = bytearray()
    start = 0
    while start < len(encoded):
        length = encoded[start]
        content += encoded[start + 1 : start + length]
        start += length
        if length <= _FULL_BLOCK and start < len(encoded):
            content.append(0)
    return bytes(content) if start == len(encoded) else None


def _crc(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CRC_SIZE, "little")


class Message(NamedTuple):
    kind: int
    session: int
    sequence: int = 0
    body: bytes = b""
    version: int = VERSION

    def frame(self) -> bytes:
        content = _HEADER.pack(self.version, self.kind, self.session, self.sequence) + self.body
        return b"\0" + cobs_encode(content + _crc(content)) + b"\0"


class Decoder:
    """Finds the sound messages in a byte stream, and counts what it has to drop."""

    def __init__(self) -> None:
        self.damaged = 0
        self._pending = b""

    @property
    def mid_frame(self) -> bool:
        return bool(self._pending)

    def feed(self, received: bytes) -> Iterator[Message]:
        *frames, rest = (self._pending + received).split(b"\0")
        self._pending = rest[:_LONGEST_FRAME]
        for frame in filter(None, frames):
            decoded = cobs_decode(frame) or b""
            content, crc = decoded[:-_CRC_SIZE], decoded[-_CRC_SIZE:]
            if len(content) < _HEADER.size or _crc(content) != crc:
                self.damaged += 1
                continue
            version, kind, session, sequence = _HEADER.unpack_from(content)
            yield Message(kind, session, sequence, content[_HEADER.size :], version)


def raised(words: tuple[str, ...], bits: int) -> frozenset[str]:
    return frozenset(word for bit, word in enumerate(words) if bits >> bit & 1)


def samples_between(earlier: int, later: int) -> int:
    """How far `later` is ahead, on sequence numbers that wrap. Negative if it is behind."""
    return (later - earlier + SEQUENCES // 2) % SEQUENCES - SEQUENCES // 2


@dataclass(frozen=True)
class Identity:
    """What one end expects of the other. A field left at None or zero matches anything.

    `states` counts what a step takes: the outputs, in a design that has them.
    """

    states: int
    inputs: int
    disturbances: int
    sample_time: float = 0.0
    hash: str | None = None
    precision: Precision | None = None

    @classmethod
    def of(cls, design: Design, precision: Precision | None = None) -> Identity:
        sizes = len(design.measured), len(design.inputs), len(design.disturbances)
        return cls(*sizes, design.sample_time, design.hash, precision)

    @property
    def dimensions(self) -> tuple[int, int, int]:
        return self.states, self.inputs, self.disturbances

    def pack(self) -> bytes:
        digest = bytes.fromhex(self.hash or "")
        return _IDENTITY.pack(
            *self.dimensions, _REAL_SIZES[self.precision], self.sample_time, digest
        )

    @classmethod
    def unpack(cls, body: bytes) -> Identity | None:
        if len(body) != _IDENTITY.size:
            return None
        states, inputs, disturbances, real_size, sample_time, digest = _IDENTITY.unpack(body)
        if real_size not in _PRECISIONS:
            return None
        known = digest.hex() if any(digest) else None
        return cls(states, inputs, disturbances, sample_time, known, _PRECISIONS[real_size])

    def mismatch(self, other: Identity) -> str | None:
        """How the other end differs, as the rest of a sentence about it."""
        if other.dimensions != self.dimensions:
            return f"is for another design, with {other._signals()}, not {self._signals()}"
        if _conflict(float(np.float32(self.sample_time)), float(np.float32(other.sample_time))):
            return (
                f"is for another design, with a sample time of {other.sample_time:g} s, "
                f"not {self.sample_time:g} s"
            )
        if _conflict(self.hash, other.hash):
            return f"is for another design, with hash {other.hash:.12}, not {self.hash:.12}"
        if _conflict(self.precision, other.precision):
            return f"uses {other.precision} precision, not {self.precision}"
        return None

    def pack_reals(self, *vectors: ArrayLike) -> bytes:
        with np.errstate(over="ignore"):
            return b"".join(np.asarray(v, np.float64).astype(self._real).tobytes() for v in vectors)

    def unpack_reals(self, body: bytes, count: int) -> Array | None:
        if len(body) != count * self._real.itemsize:
            return None
        with np.errstate(invalid="ignore"):
            return np.frombuffer(body, self._real).astype(np.float64)

    def _signals(self) -> str:
        counts = zip(self.dimensions, ("state", "input", "disturbance"), strict=True)
        return "{}, {} and {}".format(*(f"{n} {noun}{'s' * (n != 1)}" for n, noun in counts))

    @property
    def _real(self) -> np.dtype[np.floating]:
        return np.dtype("<f4" if self.precision == "single" else "<f8")


def _conflict(ours: object, theirs: object) -> bool:
    return bool(ours and theirs and ours != theirs)


@dataclass(frozen=True)
class Welcome:
    """The controller's answer to HELLO. With `period_ms`, it keeps the clock and polls."""

    identity: Identity
    period_ms: int

    def pack(self) -> bytes:
        return self.identity.pack() + _PERIOD.pack(self.period_ms)

    @classmethod
    def unpack(cls, body: bytes) -> Welcome | None:
        identity = Identity.unpack(body[: -_PERIOD.size])
        if identity is None or identity.precision is None:
            return None
        return cls(identity, *_PERIOD.unpack(body[-_PERIOD.size :]))


@dataclass(frozen=True)
class Measurement:
    """`continues` says that the last reply was applied, and that this is the very next sample."""

    x: Array
    d: Array
    continues: bool

    def pack(self, identity: Identity) -> bytes:
        return bytes([_APPLIED if self.continues else 0]) + identity.pack_reals(self.x, self.d)

    @classmethod
    def unpack(cls, body: bytes, identity: Identity) -> Measurement | None:
        values = identity.unpack_reals(body[1:], identity.states + identity.disturbances)
        if values is None:
            return None
        return cls(values[: identity.states], values[identity.states :], bool(body[0] & _APPLIED))


@dataclass(frozen=True)
class Situation:
    """What the extension adds to a measurement. A value that the plant does not state is NaN.

    `held` is the input that the actuators hold, and with `rested` no earlier one still acts. A
    `wish` is an input for the controller to filter.
    """

    held: Array
    rested: bool
    setpoint: Array | None = None
    wish: Array | None = None

    def pack(self, measurement: Measurement, identity: Identity, setpoints: int) -> bytes:
        setpoint = np.full(setpoints, np.nan) if self.setpoint is None else self.setpoint
        body = measurement.pack(identity) + identity.pack_reals(self.held, setpoint)
        return bytes([body[0] | _RESTED * self.rested]) + body[1:]

    def pack_wish(self, measurement: Measurement, identity: Identity, setpoints: int) -> bytes:
        """For a controller that has offered its filter, with a wish or without."""
        wished = self.wish is not None
        wish = np.zeros(identity.inputs) if self.wish is None else self.wish
        body = self.pack(measurement, identity, setpoints) + identity.pack_reals(wish)
        return bytes([body[0] | _WISHED * wished]) + body[1:]


@dataclass(frozen=True)
class Reply:
    """One step's answer. `status`, `zone` and `alarms` are among STATUSES, ZONES and ALARMS.

    Only the extension has `target` and `late_poll`: the deadline's first poll, from 1, that cut the
    solver short, or 0. Only a controller that has offered its filter gives `flags`, among FLAGS.
    """

    u: Array
    status: str = "uncertified"
    zone: str = "transit"
    alarms: Set[str] = frozenset()
    compute_ns: int = 0
    target: Array | None = None
    late_poll: int = 0
    flags: Set[str] = frozenset()

    @property
    def certified(self) -> bool:
        return self.status in CERTIFIED

    def pack(self, identity: Identity) -> bytes:
        alarms = sum(1 << ALARMS.index(alarm) for alarm in self.alarms)
        codes = STATUSES.index(self.status), ZONES.index(self.zone), alarms
        return _OUTCOME.pack(*codes, self.compute_ns) + identity.pack_reals(self.u)

    @classmethod
    def unpack(cls, body: bytes, identity: Identity) -> Reply | None:
        u = identity.unpack_reals(body[_OUTCOME.size :], identity.inputs)
        if u is None or not np.isfinite(u).all():
            return None
        status, zone, bits, compute_ns = _OUTCOME.unpack_from(body)
        if status >= len(STATUSES) or zone >= len(ZONES):
            return None
        return cls(u, STATUSES[status], ZONES[zone], raised(ALARMS, bits), compute_ns)

    @classmethod
    def unpack_answer(cls, body: bytes, identity: Identity, setpoints: int) -> Reply | None:
        """The extension's reply."""
        end = len(body) - _LATE_POLL.size
        start = end - len(identity.pack_reals(np.zeros(setpoints)))
        if start < 0 or (reply := cls.unpack(body[:start], identity)) is None:
            return None
        target = identity.unpack_reals(body[start:end], setpoints)
        return replace(reply, target=target, late_poll=_LATE_POLL.unpack(body[end:])[0])

    @classmethod
    def unpack_verdict(cls, body: bytes, identity: Identity, setpoints: int) -> Reply | None:
        reply = cls.unpack_answer(body[:-1], identity, setpoints)
        return reply and replace(reply, flags=raised(FLAGS, body[-1]))
