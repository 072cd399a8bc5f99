import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import ROOT
from zonotube.hil.link.protocol import (
    ALARMS,
    CERTIFIED,
    STATUSES,
    ZONES,
    Decoder,
    Identity,
    Kind,
    Measurement,
    Message,
    Reply,
    Welcome,
    cobs_decode,
    cobs_encode,
    samples_between,
)
from zonotube.runtime.binding import Alarm, Status, Zone

words = st.integers(0, 2**32 - 1)
bodies = st.lists(st.binary(max_size=20) | st.integers(240, 260).map(b"\7".__mul__), max_size=3)
fields = st.tuples(st.sampled_from(Kind), words, words, bodies.map(b"".join))
messages = fields.map(lambda values: Message(*values))
ALL = bytes(range(256))
OURS = Identity(2, 1, 0, 240.0, "ab" * 32, "single")


@pytest.mark.parametrize(
    ("content", "encoded"),
    [
        (b"\0", b"\1\1"),
        (b"\0\0", b"\1\1\1"),
        (b"\x11\x22\0\x33", b"\3\x11\x22\2\x33"),
        (b"\x11\0\0\0", b"\2\x11\1\1\1"),
        (ALL[1:255], b"\xff" + ALL[1:255]),
        (ALL[:255], b"\1\xff" + ALL[1:255]),
        (ALL[1:], b"\xff" + ALL[1:255] + b"\2\xff"),
        (ALL[2:] + b"\0", b"\xff" + ALL[2:] + b"\1\1"),
        (ALL[3:] + b"\0\1", b"\xfe" + ALL[3:] + b"\2\1"),
    ],
    ids=range(9),
)
def test_cobs_gives_the_standard_encodings(content, encoded):
    assert cobs_encode(content) == encoded
    assert cobs_decode(encoded) == content


@given(st.lists(st.tuples(st.binary(max_size=30), messages), max_size=4), st.integers(1, 50))
def test_messages_are_found_between_noise_however_the_bytes_are_split(pairs, size):
    stream = b"".join(noise + message.frame() for noise, message in pairs)
    decoder = Decoder()
    found = [m for at in range(0, len(stream), size) for m in decoder.feed(stream[at : at + size])]
    assert found == [message for _, message in pairs]


def test_no_flipped_bit_and_no_lost_byte_gets_through():
    frame = Message(Kind.INPUT, 7, 9, Reply(np.array([35.5])).pack(OURS)).frame()
    for at in range(1, len(frame) - 1):
        swaps = [b"", *(bytes([frame[at] ^ 1 << bit]) for bit in range(8))]
        for swap in swaps:
            decoder = Decoder()
            assert not list(decoder.feed(frame[:at] + swap + frame[at + 1 :]))
            assert decoder.damaged


@given(st.binary(max_size=60))
def test_any_body_is_read_or_dropped_without_an_exception(body):
    assert (Measurement.unpack(body, OURS) is None) == (len(body) != 9)
    assert Reply.unpack(body, OURS) is None or len(body) == 15
    assert Welcome.unpack(body) is None or len(body) == 44


def test_a_reply_keeps_its_fields():
    sent = Reply(np.array([0.1]), "shifted", "envelope", frozenset({"model", "limits"}), 2**40)
    got = Reply.unpack(sent.pack(OURS), OURS)
    assert got.u == np.float32(0.1)
    assert (got.status, got.zone, got.alarms) == (sent.status, sent.zone, sent.alarms)
    assert got.compute_ns == 2**40


@pytest.mark.parametrize("u", [np.nan, np.inf, 1e300])
def test_an_input_that_is_not_finite_is_no_reply(u):
    assert Reply.unpack(Reply(np.array([u])).pack(OURS), OURS) is None


def test_sequence_numbers_wrap():
    assert samples_between(2**32 - 1, 1) == 2
    assert samples_between(1, 2**32 - 1) == -2


def test_the_codes_are_those_of_the_controller():
    assert (tuple(Status), tuple(Zone), tuple(Alarm)) == (STATUSES, ZONES, ALARMS)
    assert tuple(status for status in Status if status.certified) == CERTIFIED


def test_the_frames_in_the_manual_are_the_real_ones():
    manual = (ROOT / "docs/protocol.md").read_text()
    bodies = {
        Kind.MEASURE: Measurement(np.array([21.5, 20]), np.zeros(0), True),
        Kind.INPUT: Reply(np.array([35.0]), "optimal", "terminal", compute_ns=5000),
    }
    for kind, body in bodies.items():
        assert Message(kind, 0x11223344, 7, body.pack(OURS)).frame().hex(" ") in manual
