"""Servos behind a microcontroller that runs our sketch, and stops them by itself when the host falls silent."""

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
REPLY_S = 0.04
STORED_STEP_US = 10  # how finely the sketch stores a pulse
POLL_S = 0.04
DEAD_POLL_S = 1.0  # a microcontroller that does not answer costs a tenth of a second each time
TRIES = 3  # together well under the sketch's timeout of 200 ms
MISSED_BEAT = "missed the heartbeat"
PORT_HINT = "A classic Nano is ttyUSB*, like the dongle, so use its name in /dev/serial/by-id."


class McuBridge(Output):
    """Every frame waits for its answer, so a failure is known in the call that caused it."""

    beat_s = 0.05

    def __init__(self, settings: Microcontroller, rig: Rig, servos: Mapping[str, Servo]) -> None:
        self.joints = list(servos)
        self.has_open_button = settings.open_button
        self._name = settings.port
        self._servos = servos
        self._pulses = Pulses(servos, rig, 1.0)
        self._stop_option = Option.STOP_BUTTON * settings.stop_button
        self._options = Option.RELEASE_WHEN_SAFE * (rig.safe_state == "release")
        self._limits = self._pack_limits(rig)
        self._open = {name: rig.joints[name].travel[0] for name in servos}
        self._positions = {name: rig.joints[name].start for name in servos}
        self._port: serial.Serial | None = None
        self._number = 0
        self._armed = False
        self._stopped = False
        self._status = Status(0)
        self._reply = b""
        self._opening = False
        self._opening_seen = False
        self._poll_at = 0.0
        try:
            if Status.OPENED_ALONE in self._send_limits(self._stop_option, round(BOOT_S / REPLY_S)):
                self.moved_alone = self._reported_positions(rig)
                self._positions.update(self.moved_alone)
                self._send(Kind.END_OPENING)
            self._offer_open_button()
        except BaseException:
            self.close()
            raise

    def drive(self, positions: Mapping[str, float]) -> None:
        self._expect_armed(self._send(Kind.DRIVE, self._pack(positions)))
        self._positions.update({name: at for name, at in positions.items() if name in self._servos})

    def hold(self) -> None:
        self._armed = False
        self._send(Kind.HOLD)

    def release(self) -> None:
        self._armed = False
        self._send(Kind.RELEASE)

    def beat(self) -> None:
        if not self._armed:  # it may have been reset or replugged since
            self._configure()
        self._expect_armed(self._send(Kind.BEAT if self._armed else Kind.ARM))

    def stop_pressed(self) -> bool:
        """The sketch latches a press until we say that we have seen it."""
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
        self._opening_seen |= pressed
        return pressed

    def open_to(self, positions: Mapping[str, float]) -> None:
        """The sketch obeys nothing while its stop button is down, so an opening that starts then sets it aside."""
        if not self._opening and Status.STOPPED in self._configure():
            self._opening = True  # first, so that `end_opening` brings the button back whatever fails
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
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _pack_limits(self, rig: Rig) -> bytes:
        limits = [(0, 0, 0)] * SERVO_CHANNELS["mcu"]
        for name, servo in self._servos.items():
            allowed = self._pulses.ranges[name]
            step_us = abs(servo.closed_us - servo.open_us) * rig.joints[name].max_speed_per_s * PERIOD_US / 1e6
            limits[servo.channel] = (allowed[0], allowed[-1], min(math.ceil(step_us - 1e-9), 0xFFFF))
        return b"".join(struct.pack("<3H", *limit) for limit in limits)

    def _pack(self, positions: Mapping[str, float]) -> bytes:
        pulses = [0] * SERVO_CHANNELS["mcu"]
        for name, pulse_us in self._pulses.steps(positions).items():
            pulses[self._servos[name].channel] = pulse_us
        return struct.pack(f"<{len(pulses)}H", *pulses)

    def _configure(self) -> Status:
        """This also disarms the sketch."""
        self._armed = False
        status = self._send_limits(self._stop_option)
        self._offer_open_button()
        return status

    def _send_limits(self, stop_option: int, tries: int = TRIES) -> Status:
        return self._send(Kind.CONFIGURE, bytes([VERSION, self._options | stop_option]) + self._limits, tries)

    def _reported_positions(self, rig: Rig) -> dict[str, float]:
        self._send(Kind.REPORT)
        pulses = struct.unpack(f"<{SERVO_CHANNELS['mcu']}H", self._reply[2:])
        found = {}
        for name, servo in self._servos.items():
            low, high = rig.joints[name].travel
            position = (pulses[servo.channel] - servo.open_us) / (servo.closed_us - servo.open_us)
            is_open = abs(pulses[servo.channel] - servo.pulse_us(low)) <= STORED_STEP_US
            if pulses[servo.channel]:
                found[name] = low if is_open else min(max(position, low), high)
        return found

    def _offer_open_button(self) -> None:
        if self.has_open_button:
            status = self._send(Kind.OPEN_BUTTON, self._pack(self._open) + self._pack(self._positions))
            if Status.REFUSED in status:
                self.has_open_button = False
                self.warning = (
                    "The Arduino's sketch is older than its open button, which does nothing. Upload it again."
                )

    def _poll(self) -> None:
        """While it is armed, heartbeats bring news of the buttons. Otherwise it must be asked."""
        if self._armed or not (self._stop_option or self.has_open_button) or time.monotonic() < self._poll_at:
            return
        try:
            if Status.CONFIGURED not in self._send(Kind.BEAT):  # refused, but answered
                self._configure()
        except ActuatorError:  # reported when the hand is next needed
            self._poll_at = time.monotonic() + DEAD_POLL_S

    def _expect_armed(self, status: Status) -> None:
        self._armed = Status.ARMED in status
        if (not self._armed or Status.REFUSED in status) and not self._stopped:
            cause = MISSED_BEAT if Status.CONFIGURED in status else "was reset; check the servos' supply"
            raise ActuatorError(f"the microcontroller {'refused a command' if self._armed else cause}")

    def _send(self, kind: Kind, payload: bytes = b"", tries: int = TRIES) -> Status:
        self._number = (self._number + 1) & 0xFF
        try:
            self._port = self._port or serial.Serial(
                self._name, BAUD, timeout=REPLY_S / 4, write_timeout=REPLY_S, exclusive=True
            )
            reply = _exchange(self._port, Frame(self._number, kind, payload), tries)
        except OSError as error:
            self._armed = False
            self.close()
            raise ActuatorError(
                f"mcu.port: cannot use {self._name} ({error}). Check its cable, and that you are in the dialout group. "
                + PORT_HINT
            ) from error
        if reply is None:
            self._armed = False
            raise ActuatorError(
                f"mcu.port: nothing answers on {self._name}. Check the port, and upload the sketch. {PORT_HINT}"
            )
        if reply[0] != VERSION:
            raise ActuatorError(f"mcu: the sketch has protocol {reply[0]}, not {VERSION}. Upload this release's.")
        self._reply = reply
        status = self._status = Status(reply[1])
        self._poll_at = time.monotonic() + POLL_S
        self._stopped |= Status.STOPPED in status
        if kind == Kind.CONFIGURE and Status.REFUSED in status:
            raise ActuatorError("mcu: the rig's pulses are outside the limits that the sketch was built with.")
        return status


def _exchange(port: serial.Serial, frame: Frame, tries: int) -> bytes | None:
    """The payload of the answer. A repeat has the same number, so the sketch acts on it only once."""
    heard = b""
    unsent = None
    size = 2 + 2 * SERVO_CHANNELS["mcu"] if frame.kind == Kind.REPORT else 2
    for _ in range(tries):
        deadline, late = time.monotonic() + REPLY_S, False
        try:
            port.write(frame.encode())
        except serial.SerialTimeoutException as error:  # also raised after a good write, if this process was held up
            unsent = error
        while not late:
            late = time.monotonic() >= deadline  # one last look, for an answer that came while we were held up
            heard = heard[-256:] + port.read(port.in_waiting or (0 if late else 1))
            for reply in find_frames(heard):
                if (reply.number, reply.kind, len(reply.payload)) == (frame.number, Kind.STATUS, size):
                    return reply.payload
    if unsent:
        raise unsent
    return None
