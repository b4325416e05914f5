"""Servos behind a microcontroller, whose sketch stops them by itself when the host falls silent."""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Mapping

import serial

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output, Pulses
from mubridge_bridge.outputs.frames import VERSION, Frame, Kind, Option, Status, find_frames
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import PERIOD_US, SERVO_CHANNELS, Microcontroller, Servo

BAUD = 115200
BOOT_S = 4.0  # opening the port resets an Uno, and its bootloader waits before it starts the sketch
REPLY_S = 0.04  # the wait for an answer before a frame is sent again
STORED_STEP_US = 10  # how finely the sketch stores a pulse
POLL_S = 0.04  # how often a sketch that gets no heartbeats is asked about its buttons
DEAD_POLL_S = 1.0  # a microcontroller that does not answer costs a tenth of a second each time
TRIES = 3  # together well under the sketch's timeout of 200 ms
MISSED_BEAT = "missed the heartbeat"
PORT_HINT = "A classic Nano is ttyUSB*, like the dongle, so use its name in /dev/serial/by-id."

_CHANNELS = SERVO_CHANNELS["mcu"]
_PULSES = struct.Struct(f"<{_CHANNELS}H")  # a pulse in microseconds for each channel
_LIMITS = struct.Struct("<3H")  # one channel's shortest pulse, longest pulse and step a frame
_LARGEST_STEP_US = 0xFFFF  # all that its field holds
_ROUNDING_US = 1e-9  # so that float error does not round a whole step up to the next
_STATUS_BYTES = 2  # every answer starts with the version and the `Status` bits
_KEPT_BYTES = 256  # of earlier input while waiting for an answer: several frames, whatever the noise


class McuBridge(Output):
    """The back end for servos on an Arduino that runs the ``mubridge_hand`` sketch.

    Every frame waits for its answer, so a failure is known in the call that caused it. Making one
    resets an Uno, and can take `BOOT_S`.

    Parameters
    ----------
    settings : Microcontroller
        Its port and buttons.
    rig : Rig
        The travel, speed limits and safe state, which the sketch is given and enforces too.
    servos : mapping of str to Servo
        The joints on it.

    Raises
    ------
    ActuatorError
        If the port cannot be used, nothing answers, or the sketch has another protocol or refuses
        the rig's pulses.
    """

    beat_s = 0.05

    def __init__(self, settings: Microcontroller, rig: Rig, servos: Mapping[str, Servo]) -> None:
        self.joints = list(servos)
        self.has_open_button = settings.open_button
        self._name = settings.port
        self._servos = servos
        self._pulses = Pulses(servos, rig, 1.0)
        self._stop_option = Option.STOP_BUTTON if settings.stop_button else Option(0)
        self._options = Option.RELEASE_WHEN_SAFE if rig.safe_state == "release" else Option(0)
        self._limits = self._pack_limits(rig)
        self._open = {name: rig.joints[name].travel[0] for name in servos}
        self._positions = {name: rig.joints[name].start for name in servos}
        self._port: serial.Serial | None = None
        self._number = 0  # of the last frame
        self._reply = b""  # the payload of the last answer
        self._status = Status(0)  # from the last answer
        self._armed = False  # the sketch obeys DRIVE, and expects heartbeats
        self._stopped = False  # a press of the stop button that the safety layer has yet to get
        self._opening = False  # between the first `open_to` and `end_opening`
        self._opening_seen = False  # the press of the open button has been passed on
        self._poll_at = 0.0
        try:
            status = self._send_limits(self._stop_option, tries=round(BOOT_S / REPLY_S))
            if Status.OPENED_ALONE in status:
                self.moved_alone = self._reported_positions(rig)
                self._positions.update(self.moved_alone)
                self._send(Kind.END_OPENING)
            self._offer_open_button()
        except BaseException:
            self.close()
            raise

    def drive(self, positions: Mapping[str, float]) -> None:
        self._expect_armed(self._send(Kind.DRIVE, self._pack(positions)))
        for name, position in positions.items():
            if name in self._servos:
                self._positions[name] = position

    def hold(self) -> None:
        self._armed = False
        self._send(Kind.HOLD)

    def release(self) -> None:
        self._armed = False
        self._send(Kind.RELEASE)

    def beat(self) -> None:
        if not self._armed:  # it may have been reset or replugged since
            self._configure()
        kind = Kind.BEAT if self._armed else Kind.ARM
        self._expect_armed(self._send(kind))

    def stop_pressed(self) -> bool:
        # The sketch latches a press until we say that we have seen it.
        self._poll()
        pressed = self._stopped
        self._stopped = False
        if pressed:
            try:
                self._send(Kind.CLEAR_STOP)
            except ActuatorError:  # a press must reach the safety layer even if the link then fails
                self._stopped = True
        return pressed

    def open_pressed(self) -> bool:
        self._poll()
        pressed = Status.OPENING in self._status and not self._opening_seen
        if pressed:
            self._opening_seen = True
        return pressed

    def open_to(self, positions: Mapping[str, float]) -> None:
        if not self._opening:
            status = self._configure()
            # The sketch obeys nothing while its stop button is down, so that press is set aside.
            if Status.STOPPED in status:
                self._opening = True  # first, so `end_opening` restores the button whatever fails
                self._send_limits(Option.STOP_BUTTON_ONCE_UP)
                self._send(Kind.CLEAR_STOP)
        self._opening = True
        if not self._armed:
            self._expect_armed(self._send(Kind.ARM))
        self.drive(positions)

    def end_opening(self) -> None:
        self._opening = False
        self._armed = False
        if self._opening_seen:
            self._opening_seen = False
            self._status &= ~Status.OPENING
            self._send(Kind.END_OPENING)
        self._configure()

    def close(self) -> None:
        port = self._port
        self._port = None
        if port is not None:
            port.close()

    def _pack_limits(self, rig: Rig) -> bytes:
        limits = [_LIMITS.pack(0, 0, 0)] * _CHANNELS  # zeros for a channel without a servo
        for name, servo in self._servos.items():
            allowed = self._pulses.ranges[name]
            stroke_us = abs(servo.closed_us - servo.open_us)
            step_us = stroke_us * rig.joints[name].max_speed_per_s * PERIOD_US / 1e6
            whole_step_us = min(math.ceil(step_us - _ROUNDING_US), _LARGEST_STEP_US)
            limits[servo.channel] = _LIMITS.pack(allowed[0], allowed[-1], whole_step_us)
        return b"".join(limits)

    def _pack(self, positions: Mapping[str, float]) -> bytes:
        pulses = [0] * _CHANNELS  # 0 leaves a channel as it is
        for name, pulse_us in self._pulses.steps(positions).items():
            pulses[self._servos[name].channel] = pulse_us
        return _PULSES.pack(*pulses)

    def _configure(self) -> Status:
        """Give the sketch its limits and buttons anew, which also disarms it."""
        self._armed = False
        status = self._send_limits(self._stop_option)
        self._offer_open_button()
        return status

    def _send_limits(self, stop_option: Option, tries: int = TRIES) -> Status:
        payload = bytes([VERSION, self._options | stop_option]) + self._limits
        return self._send(Kind.CONFIGURE, payload, tries)

    def _reported_positions(self, rig: Rig) -> dict[str, float]:
        """Where the sketch says that it left the joints, for those that it has a pulse of."""
        self._send(Kind.REPORT)
        pulses = _PULSES.unpack(self._reply[_STATUS_BYTES:])
        found = {}
        for name, servo in self._servos.items():
            pulse_us = pulses[servo.channel]
            if pulse_us == 0:
                continue
            joint = rig.joints[name]
            open_end = joint.travel[0]
            is_open = abs(pulse_us - servo.pulse_us(open_end)) <= STORED_STEP_US
            position = (pulse_us - servo.open_us) / (servo.closed_us - servo.open_us)
            found[name] = open_end if is_open else joint.clamp(position)
        return found

    def _offer_open_button(self) -> None:
        if not self.has_open_button:
            return
        status = self._send(Kind.OPEN_BUTTON, self._pack(self._open) + self._pack(self._positions))
        if Status.REFUSED in status:
            self.has_open_button = False
            self.warning = "The Arduino's sketch is older than its open button, which does nothing. Upload it again."

    def _poll(self) -> None:
        """While it is armed, heartbeats bring news of the buttons. Otherwise it must be asked."""
        if self._armed:
            return
        has_buttons = self._stop_option or self.has_open_button
        if not has_buttons or time.monotonic() < self._poll_at:
            return
        try:
            status = self._send(Kind.BEAT)  # refused, but answered
            if Status.CONFIGURED not in status:
                self._configure()
        except ActuatorError:  # reported when the hand is next needed
            self._poll_at = time.monotonic() + DEAD_POLL_S

    def _expect_armed(self, status: Status) -> None:
        """Raise if the sketch did not obey, unless its stop button explains that."""
        self._armed = Status.ARMED in status
        obeyed = self._armed and Status.REFUSED not in status
        if obeyed or self._stopped:
            return
        if self._armed:
            cause = "refused a command"
        elif Status.CONFIGURED in status:
            cause = MISSED_BEAT
        else:
            cause = "was reset; check the servos' supply"
        raise ActuatorError(f"the microcontroller {cause}")

    def _send(self, kind: Kind, payload: bytes = b"", tries: int = TRIES) -> Status:
        """Send the next frame, and take note of the sketch's state from its answer."""
        self._number = (self._number + 1) & 0xFF
        reply = self._ask(Frame(self._number, kind, payload), tries)
        version = reply[0]
        if version != VERSION:
            raise ActuatorError(f"mcu: the sketch has protocol {version}, not {VERSION}. Upload this release's.")
        status = Status(reply[1])
        self._reply = reply
        self._status = status
        self._poll_at = time.monotonic() + POLL_S
        if Status.STOPPED in status:
            self._stopped = True
        if kind == Kind.CONFIGURE and Status.REFUSED in status:
            raise ActuatorError("mcu: the rig's pulses are outside the limits that the sketch was built with.")
        return status

    def _ask(self, frame: Frame, tries: int) -> bytes:
        """The payload of the answer. A port that fails is closed, and opened again the next time."""
        try:
            if self._port is None:
                self._port = serial.Serial(self._name, BAUD, timeout=REPLY_S / 4, write_timeout=REPLY_S, exclusive=True)
            reply = _exchange(self._port, frame, tries)
        except OSError as error:
            self._armed = False
            self.close()
            raise ActuatorError(
                f"mcu.port: cannot use {self._name} ({error}). "
                f"Check its cable, and that you are in the dialout group. {PORT_HINT}"
            ) from error
        if reply is None:
            self._armed = False
            raise ActuatorError(
                f"mcu.port: nothing answers on {self._name}. Check the port, and upload the sketch. {PORT_HINT}"
            )
        return reply


def _exchange(port: serial.Serial, frame: Frame, tries: int) -> bytes | None:
    """The payload of the answer. A repeat has the same number, so the sketch acts on it only once."""
    heard = b""
    write_error = None
    for _ in range(tries):
        deadline = time.monotonic() + REPLY_S
        try:
            port.write(frame.encode())
        except serial.SerialTimeoutException as error:
            write_error = error  # which also follows a good write, if this process was held up
        late = False
        while not late:
            # Past the deadline comes one last look, for an answer that came while we were held up.
            late = time.monotonic() >= deadline
            at_least = 0 if late else 1  # asking for a byte that has not come waits for it
            heard = heard[-_KEPT_BYTES:] + port.read(port.in_waiting or at_least)
            for reply in find_frames(heard):
                if _answers(reply, frame):
                    return reply.payload
    if write_error:
        raise write_error
    return None


def _answers(reply: Frame, frame: Frame) -> bool:
    size = _STATUS_BYTES
    if frame.kind == Kind.REPORT:
        size += _PULSES.size
    return reply.number == frame.number and reply.kind == Kind.STATUS and len(reply.payload) == size
