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
TRIES = 3  # together well under the sketch's timeout of 200 ms
MISSED_BEAT = "missed the heartbeat"
PORT_HINT = "A classic Nano is ttyUSB*, like the dongle, so use its name in /dev/serial/by-id."


class McuBridge(Output):
    """Every frame waits for its answer, so a failure is known in the call that caused it."""

    beat_s = 0.05

    def __init__(self, settings: Microcontroller, rig: Rig, servos: Mapping[str, Servo]) -> None:
        self._name, self._servos = settings.port, servos
        self._pulses = Pulses(servos, rig, 1.0)
        options = Option.RELEASE_WHEN_SAFE * (rig.safe_state == "release") | Option.STOP_BUTTON * settings.stop_button
        limits = [(0, 0, 0)] * SERVO_CHANNELS["mcu"]
        for name, servo in servos.items():
            allowed = self._pulses.ranges[name]
            step_us = abs(servo.closed_us - servo.open_us) * rig.joints[name].max_speed_per_s * PERIOD_US / 1e6
            limits[servo.channel] = (allowed[0], allowed[-1], min(math.ceil(step_us - 1e-9), 0xFFFF))
        self._configuration = bytes([VERSION, options]) + b"".join(struct.pack("<3H", *limit) for limit in limits)
        self._port: serial.Serial | None = None
        self._number, self._armed, self._stopped = 0, False, False
        try:
            self._send(Kind.CONFIGURE, self._configuration, round(BOOT_S / REPLY_S))
        except BaseException:
            self.close()
            raise

    def drive(self, positions: Mapping[str, float]) -> None:
        pulses = [0] * SERVO_CHANNELS["mcu"]
        for name, pulse_us in self._pulses.steps(positions).items():
            pulses[self._servos[name].channel] = pulse_us
        self._expect_armed(self._send(Kind.DRIVE, struct.pack(f"<{len(pulses)}H", *pulses)))

    def hold(self) -> None:
        self._armed = False
        self._send(Kind.HOLD)

    def release(self) -> None:
        self._armed = False
        self._send(Kind.RELEASE)

    def beat(self) -> None:
        if not self._armed:  # it may have been reset or replugged since
            self._send(Kind.CONFIGURE, self._configuration)
        self._expect_armed(self._send(Kind.BEAT if self._armed else Kind.ARM))

    def stop_pressed(self) -> bool:
        """The sketch latches a press until we say that we have seen it."""
        pressed, self._stopped = self._stopped, False
        if pressed:
            try:
                self._send(Kind.CLEAR_STOP)
            except ActuatorError:  # a press must reach the safety layer even if the link then fails
                self._stopped = True
        return pressed

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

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
        status = Status(reply[1])
        self._stopped |= Status.STOPPED in status
        if kind == Kind.CONFIGURE and Status.REFUSED in status:
            raise ActuatorError("mcu: the rig's pulses are outside the limits that the sketch was built with.")
        return status


def _exchange(port: serial.Serial, frame: Frame, tries: int) -> bytes | None:
    """The payload of the answer. A repeat has the same number, so the sketch acts on it only once."""
    heard, unsent = b"", None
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
                if (reply.number, reply.kind, len(reply.payload)) == (frame.number, Kind.STATUS, 2):
                    return reply.payload
    if unsent:
        raise unsent
    return None
