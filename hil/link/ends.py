"""The two ends of the wire protocol (docs/protocol.md). Either may start first, or start again."""

from __future__ import annotations

import math
import secrets
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from zonotube.hil.link.port import Disconnected, LinkError, Port
from zonotube.hil.link.protocol import (
    SEQUENCES,
    VERSION,
    Decoder,
    Identity,
    Kind,
    Measurement,
    Message,
    Reply,
    Situation,
    Welcome,
    samples_between,
)
from zonotube.offline.design import Array

RETRY = 0.05
"""Seconds until a request is first repeated. The wait then doubles, up to `_SLOWEST_RETRY`."""
_SLOWEST_RETRY = 0.25
_QUERIES = 5
"""A controller lacks an extension if it welcomes this often and does not offer it."""
_OFFERS: dict[int, int] = {Kind.OFFER: 1, Kind.FILTER_OFFER: 0}
"""The size of each one's body."""


class LinkTimeout(LinkError):
    """The other end has not answered in time. The session goes on."""


class SessionLost(LinkError):
    """The other end has restarted, and needs a new handshake."""


class SessionEnded(SessionLost):
    """The other end has said goodbye."""


class Mismatch(LinkError):
    """The other end is for another design, precision or protocol version."""


class _End:
    _peer: str

    def __init__(self, port: Port, identity: Identity, retry: float = RETRY) -> None:
        self.port = port
        self.identity = identity
        self.repeats = 0
        self._retry = retry
        self._decoder = Decoder()
        self._inbox: deque[Message] = deque()
        self._session = 0
        self._sequence = 0

    @property
    def damaged(self) -> int:
        """The number of frames that arrived damaged."""
        return self._decoder.damaged

    def close(self) -> None:
        """End the session, if the link still allows it. The plant then applies its safe input."""
        if self._session:
            with suppress(Disconnected):
                self._send(self._message(Kind.BYE))
        self._session = 0

    def _message(self, kind: Kind, body: bytes = b"") -> Message:
        return Message(kind, self._session, self._sequence, body)

    def _send(self, *messages: Message) -> None:
        try:
            self.port.write(b"".join(message.frame() for message in messages))
        except Disconnected as error:
            raise self._cut_off(error) from error

    def _listen(self, timeout: float, *request: Message) -> Iterator[Message]:
        """The messages that arrive within `timeout`, while `request` is sent and repeated."""
        now = time.monotonic()
        deadline, retry = now + timeout, self._retry
        repeat_at = now + retry if request else math.inf
        if request:
            self._send(*request)
        while True:
            if not self._inbox:
                self._receive(min(deadline, repeat_at, now + _SLOWEST_RETRY) - now)
            while self._inbox:
                yield self._inbox.popleft()
            now = time.monotonic()
            if now >= deadline:
                return
            if request and now >= repeat_at:
                self._send(*request)
                self.repeats += 1
                retry = min(2 * retry, max(_SLOWEST_RETRY, self._retry))
                repeat_at = now + retry

    def _receive(self, timeout: float) -> None:
        try:
            self._inbox.extend(self._decoder.feed(self.port.read(timeout)))
        except Disconnected as error:
            raise self._cut_off(error) from error

    def _cut_off(self, error: Disconnected) -> Disconnected:
        return Disconnected(f"{error}{' in the middle of a frame' * self._decoder.mid_frame}")

    def _about(self, what: str) -> str:
        return f"the {self._peer} on {self.port.name} {what}"

    def _mismatch(self, greeting: Message, theirs: Identity | None) -> Mismatch | None:
        if greeting.version != VERSION:
            difference: str | None = f"speaks protocol version {greeting.version}, not {VERSION}"
        elif theirs is None:
            difference = "sent a malformed handshake"
        else:
            difference = self.identity.mismatch(theirs)
        return Mismatch(self._about(difference)) if difference else None

    def _silence(self, timeout: float) -> LinkTimeout:
        return LinkTimeout(self._about(f"did not answer within {timeout:.3g} s"))

    def _ended(self) -> SessionEnded:
        self._session = 0
        return SessionEnded(self._about("ended the session"))


class PlantEnd(_End):
    """Sends measurements and receives inputs.

    After `connect`, each sample is one `exchange`, preceded by `await_poll` if the controller
    keeps the clock. The caller applies the input that `exchange` returns, and the safe input
    whenever a method raises.
    """

    _peer = "controller"
    agreed: Identity
    """The controller's own, once connected."""
    setpoints: int | None = None
    """How many the controller takes, or None in a session without the extension."""
    filters = False
    """Whether the controller has offered its filter."""
    _polled = False
    _applied = False

    def connect(self, timeout: float, extend: bool = False, filtered: bool = False) -> Welcome:
        """Begin a new session. With `extend`, it has the extension if the controller offers it, and
        with `filtered` as well, the filter."""
        session = 1 + secrets.randbelow(SEQUENCES - 1)
        self._session, self._applied, self.setpoints = 0, False, None
        repeats, damaged = self.repeats, self.damaged
        queries = [Kind.QUERY, Kind.FILTER_QUERY][: extend + (extend and filtered)]
        request = [Message(kind, session) for kind in queries]
        request.append(Message(Kind.HELLO, session, 0, self.identity.pack()))
        offers, patience = dict[int, bytes](), _QUERIES
        for message in self._listen(timeout, *request):
            offer = _OFFERS.get(message.kind) == len(message.body) and message.version == VERSION
            if offer and message.session == session:
                offers[message.kind] = message.body
            if message.kind != Kind.WELCOME or message.session != session:
                continue
            welcome = Welcome.unpack(message.body)
            if mismatch := self._mismatch(message, welcome.identity if welcome else None):
                raise mismatch
            assert welcome is not None
            patience -= 1
            if len(offers) < len(queries) and patience > 0:
                self._send(*request)
                continue
            self.setpoints = offers[Kind.OFFER][0] if Kind.OFFER in offers else None
            self.filters = offers.keys() == _OFFERS.keys()
            self._session, self._sequence, self.repeats = session, message.sequence, repeats
            self.agreed, self._polled = welcome.identity, welcome.period_ms > 0
            return welcome
        garbled = self.damaged > damaged or self._decoder.mid_frame
        raise LinkTimeout(
            f"no controller answered on {self.port.name} within {timeout:.3g} s"
            + (", though bytes arrived: check the baud rate and the firmware" if garbled else "")
        )

    def await_poll(self, timeout: float) -> int:
        """Wait until the controller asks, and return the sample times since it last did."""
        for message in self._in_session(timeout):
            samples = samples_between(self._sequence, message.sequence)
            if message.kind == Kind.POLL and samples > 0:
                self._sequence = message.sequence
                self._applied &= samples == 1
                return samples
        self._applied = False
        raise LinkTimeout(self._about(f"did not ask for a measurement within {timeout:.3g} s"))

    def exchange(
        self, x: Array, d: Array, timeout: float, situation: Situation | None = None
    ) -> Reply:
        """Send this sample's measurement, and return the answer to it and to no other.

        The `situation` goes with it if the session has the extension.
        """
        if not self._polled:
            self._sequence = (self._sequence + 1) % SEQUENCES
        measurement, agreed = Measurement(x, d, self._applied), self.agreed
        self._applied = False
        if situation is None or self.setpoints is None:
            request, expected = self._message(Kind.MEASURE, measurement.pack(agreed)), Kind.INPUT
            unpack = partial(Reply.unpack, identity=agreed)
        elif self.filters:
            body = situation.pack_wish(measurement, agreed, self.setpoints)
            request, expected = self._message(Kind.WISH, body), Kind.VERDICT
            unpack = partial(Reply.unpack_verdict, identity=agreed, setpoints=self.setpoints)
        else:
            body = situation.pack(measurement, agreed, self.setpoints)
            request, expected = self._message(Kind.SAMPLE, body), Kind.ANSWER
            unpack = partial(Reply.unpack_answer, identity=agreed, setpoints=self.setpoints)
        for message in self._in_session(timeout, request):
            samples = samples_between(self._sequence, message.sequence)
            if message.kind == Kind.POLL and samples > 0:
                self._inbox.appendleft(message)
                raise LinkTimeout(self._about("did not answer before its next sample"))
            if message.kind == expected and samples == 0 and (reply := unpack(message.body)):
                self._applied = True
                return reply
        raise self._silence(timeout)

    def _in_session(self, timeout: float, *request: Message) -> Iterator[Message]:
        for message in self._listen(timeout, *request):
            ours = message.session == self._session and message.version == VERSION
            if message.kind == Kind.NO_SESSION and (ours or message.session == 0):
                self._session = 0
                raise SessionLost(self._about("was reset"))
            if ours and message.kind == Kind.BYE:
                raise self._ended()
            if ours:
                yield message


class ControllerEnd(_End):
    """A controller that keeps the clock: `measure`, `apply` and `idle` for each sample.

    `period` is the wall-clock time between samples, in seconds, for the plant's watchdog.
    """

    _peer = "plant"

    def __init__(self, port: Port, identity: Identity, period: float, retry: float = RETRY) -> None:
        super().__init__(port, replace(identity, precision=identity.precision or "double"), retry)
        self._period_ms = min(max(1, math.ceil(period * 1000)), SEQUENCES - 1)
        self._polling = False
        self._reply: Message | None = None

    def connect(self, timeout: float) -> None:
        """Wait for a plant, and tell one that still holds an earlier session to start again."""
        self._session = 0
        for message in self._listen(timeout, self._message(Kind.NO_SESSION)):
            self._serve(message)
            if self._session:
                return
        raise LinkTimeout(f"no plant answered on {self.port.name} within {timeout:.3g} s")

    def measure(self, timeout: float, samples: int = 1) -> Measurement:
        """Poll the sample that is `samples` sample times after the last."""
        deadline = time.monotonic() + timeout
        if not self._session:
            self.connect(timeout)
        replied, self._reply = self._reply is not None and samples == 1, None
        self._sequence = (self._sequence + samples) % SEQUENCES
        self._polling = True
        try:
            while (left := deadline - time.monotonic()) > 0:
                if measurement := self._poll(left):
                    return replace(measurement, continues=measurement.continues and replied)
                replied = False
        finally:
            self._polling = False
        raise self._silence(timeout)

    def apply(self, reply: Reply) -> None:
        """Answer the last measurement."""
        self._reply = self._message(Kind.INPUT, reply.pack(self.identity))
        self._send(self._reply)

    def idle(self, seconds: float) -> None:
        """Wait, and meanwhile answer a plant that missed the reply or has restarted."""
        for message in self._listen(max(seconds, 0.0)):
            self._serve(message)

    def _poll(self, timeout: float) -> Measurement | None:
        """None if the time runs out, or if a new session needs a new poll."""
        poll = self._message(Kind.POLL)
        for message in self._listen(timeout, poll):
            self._serve(message)
            if self._session != poll.session:
                break
            answers = message._replace(body=b"") == poll._replace(kind=Kind.MEASURE)
            if answers and (measurement := Measurement.unpack(message.body, self.identity)):
                return measurement
        return None

    def _serve(self, message: Message) -> None:
        if message.session == 0:
            return
        if message.kind == Kind.HELLO:
            self._welcome(message)
        elif message.kind == Kind.BYE and message.session == self._session:
            raise self._ended()
        elif message.kind == Kind.MEASURE and message.session != self._session:
            self._send(Message(Kind.NO_SESSION, message.session))
        elif message.kind == Kind.MEASURE and self._reply and message.sequence == self._sequence:
            self._send(self._reply)

    def _welcome(self, hello: Message) -> None:
        body = Welcome(self.identity, self._period_ms).pack()
        last = (self._sequence - self._polling) % SEQUENCES
        self._send(Message(Kind.WELCOME, hello.session, last, body))
        if mismatch := self._mismatch(hello, Identity.unpack(hello.body)):
            self._session = 0
            raise mismatch
        if hello.session != self._session:
            self._session, self._reply = hello.session, None
