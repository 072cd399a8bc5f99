"""The plant's end against the firmware's C, over lines and boards that fail."""

import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from support import example
from support.link import FAULTS, Faults, compile_host_firmware, host_board, ports, wire
from zonotube.codegen.project import build, generate
from zonotube.hil.link.ends import LinkTimeout, Mismatch, PlantEnd, SessionLost
from zonotube.hil.link.port import Disconnected, open_port, open_pty
from zonotube.hil.link.protocol import Decoder, Identity, Kind, Measurement, Message, Reply
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.player import Player

pytestmark = pytest.mark.usefixtures("unoptimised")

PATIENT = 20


@pytest.fixture(scope="module")
def design():
    return example("weather")


@pytest.fixture(scope="module")
def firmware(design, tmp_path_factory):
    directory = tmp_path_factory.mktemp("firmware")
    return compile_host_firmware(generate(design, directory), directory / "firmware")


def player_on(port, design, timeout=PATIENT, **options):
    end = PlantEnd(port, Identity.of(design), **options)
    samples = []
    player = Player(design, LinearPlant(design, seed=1), end, timeout, samples.append)
    player.samples = samples
    return player


@contextmanager
def connected(design, firmware):
    with ports() as (port, far), host_board(firmware, far) as board:
        player = player_on(port, design)
        player.connect(PATIENT)
        yield player, board


def assert_safe(player):
    assert player.samples[-1].fault is not None
    assert np.array_equal(player.samples[-1].u, player.design.safe_input)
    assert np.array_equal(player.input, player.design.safe_input)


def test_no_input_is_wrong_or_stale_in_10000_steps_over_a_faulty_line(design, firmware, tmp_path):
    faults = Faults(1, 0.04), Faults(2, 0.04)
    with wire(*faults) as (port, far):
        port.write(bytes(range(256)))
        far.write(b"\xff\0\x03bootloader 1.0\r\n" * 20)
        with host_board(firmware, far):
            player = player_on(port, design, timeout=0.03, retry=0.001)
            player.connect(PATIENT)
            answered = (sample for sample in player.play(PATIENT) if sample.fault is None)
            assert len(list(islice(answered, 10_000))) == 10_000

    host = build(design, tmp_path)
    for sample in player.samples:
        if sample.fault:
            host.reset()
        expected = design.safe_input if sample.fault else host.step(sample.x, sample.d).u
        assert np.array_equal(sample.u, expected)
    for before, after in pairwise(player.samples):
        if not before.fault and not after.fault:
            assert after.compute_ns == before.compute_ns + 1
    assert any(sample.fault for sample in player.samples)
    assert all(set(way.counts) == set(FAULTS) for way in faults)


def test_a_repeated_request_gets_the_same_reply_and_an_old_one_none(design, firmware):
    identity = Identity.of(design, "double")
    body = Measurement(design.reference.x, design.reference.d, True).pack(identity)
    hello = Message(Kind.HELLO, 5, 0, identity.pack())
    one, two, three = (Message(Kind.MEASURE, 5, sequence, body) for sequence in (1, 2, 3))
    with ports() as (port, far), host_board(firmware, far):
        port.write(b"".join(m.frame() for m in (hello, one, one, hello, one, two, one, three)))
        decoder, inputs = Decoder(), []
        while not inputs or inputs[-1].sequence != 3:
            inputs += [m for m in decoder.feed(port.read(PATIENT)) if m.kind == Kind.INPUT]
    steps = [(m.sequence, Reply.unpack(m.body, identity).compute_ns) for m in inputs]
    assert steps == [(1, 1), (1, 1), (1, 1), (2, 2), (3, 3)]


@pytest.mark.parametrize(
    ("applied", "skipped", "alarmed"), [(True, 0, True), (False, 0, False), (True, 1, False)]
)
def test_a_lost_sample_makes_the_controller_plan_afresh(
    design, firmware, applied, skipped, alarmed
):
    """A jump raises `model` only in a controller that still trusts its last step."""
    with connected(design, firmware) as (player, _):
        end, x, d = player.end, design.reference.x, design.reference.d
        assert end.exchange(x, d, PATIENT).certified
        end._applied, end._sequence = applied, end._sequence + skipped
        jumped = end.exchange((x + design.limits.x.lower) / 2, d, PATIENT)
    assert ("model" in jumped.alarms) == alarmed


def test_a_missing_measurement_gets_the_safe_input(design, firmware):
    with connected(design, firmware) as (player, _):
        reply = player.end.exchange(design.reference.x * np.nan, design.reference.d, PATIENT)
    assert reply.status == "bad_input"
    assert np.array_equal(reply.u, design.safe_input)


def test_a_link_closed_mid_frame_gets_a_message_and_the_safe_input(design, firmware):
    with ExitStack() as line:
        near = line.enter_context(open_pty())
        with open_port(near.name) as port:
            player = player_on(port, design)
            with host_board(firmware, near):
                player.connect(PATIENT)
                next(player.play())
            near.write(Message(Kind.INPUT, 1, 1, bytes(19)).frame()[:9])
            while not player.end._decoder.mid_frame:
                player.end._receive(PATIENT)
            line.close()
            with pytest.raises(Disconnected, match=r"closed in the middle of a frame.*safe input"):
                next(player.play(PATIENT))
    assert_safe(player)


def test_a_board_that_resets_gets_the_safe_input_and_then_a_new_session(design, firmware):
    with ports() as (port, far):
        player = player_on(port, design)
        samples = player.play(PATIENT)
        with host_board(firmware, far):
            assert next(samples).certified
        with host_board(firmware, far):
            assert isinstance(next(samples).fault, SessionLost)
            assert_safe(player)
            assert next(samples).certified


def test_the_watchdog_gives_up_on_a_board_that_hangs(design, firmware):
    with connected(design, firmware) as (player, board):
        board.kill()
        with pytest.raises(LinkTimeout, match=r"did not answer within 0.02 s.*safe input"):
            list(player.play(patience=0.1, period=0.02))
    assert_safe(player)


def test_a_period_paces_the_samples(design, firmware):
    with connected(design, firmware) as (player, _):
        start = time.monotonic()
        list(islice(player.play(PATIENT, period=0.05), 4))
    assert time.monotonic() - start >= 0.15


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hash": "ab" * 32}, "another design, with hash"),
        ({"states": 3}, "another design, with 2 states"),
        ({"sample_time": 1.0}, "another design, with a sample time"),
        ({"precision": "single"}, "double precision, not single"),
    ],
)
def test_a_firmware_that_does_not_match_is_refused_by_both_ends(design, firmware, change, words):
    with ports() as (port, far), host_board(firmware, far):
        player = player_on(port, design)
        theirs = player.end.identity = replace(player.end.identity, **change)
        with pytest.raises(Mismatch, match=words + ".*safe input"):
            player.connect(PATIENT)
        assert np.array_equal(player.input, design.safe_input)

        body = Measurement(design.reference.x, design.reference.d, False).pack(theirs)
        port.write(Message(Kind.HELLO, 5, 0, theirs.pack()).frame())
        port.write(Message(Kind.MEASURE, 5, 1, body).frame())
        decoder, kinds = Decoder(), []
        while not kinds:
            kinds = [m.kind for m in decoder.feed(port.read(PATIENT)) if m.kind != Kind.WELCOME]
    assert kinds == [Kind.NO_SESSION]
