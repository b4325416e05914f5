"""What a person can tell a running hand, from a key or a socket.

Orders are served by a thread of their own, so they work while the loop waits for a board, and no client can hold the
loop up.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypedDict

from mubridge_edge.control.panel.control_socket import Listener
from mubridge_edge.control.panel.keyboard import Keyboard

if TYPE_CHECKING:
    from mubridge_edge.control.loop import ControlLoop

ORDERS = ("status", "open", "stop", "reset", "lock", "unlock")
RELEASE = "release"  # what `mubridge-edge stop --release` sends: a stop that also switches every output off
MAX_CLIENTS = 32  # beyond it the oldest is dropped, so that stuck ones cannot shut a new one out
_MAX_ORDER_BYTES = 64
_PAUSE_S = 0.002  # after each round, so that a flood of clients leaves the interpreter to the loop


class HandStatus(TypedDict):
    """What `mubridge-edge tell status` prints."""

    positions: dict[str, float]
    reason: str | None
    grip: str | None
    evidence: dict[str, float]
    warning: str | None
    locked: bool
    stopped: bool
    opening: bool
    devices: list[str]


class Orders:
    """Carries out orders on a loop.

    Parameters
    ----------
    loop : ControlLoop
        The running hand.
    devices : sequence of str
        Its `Wiring.devices`, by which `mubridge-edge stop` finds the run of a rig.
    after : callable, optional
        Called after each order but ``status``.
    """

    def __init__(self, loop: ControlLoop, devices: Sequence[str] = (), after: Callable[[], None] | None = None) -> None:
        self._loop = loop
        self._devices = list(devices)
        self._after = after

    def status(self) -> HandStatus:
        safety = self._loop.safety
        controller = self._loop.decider.controller
        evidence = [round(value, 4) if math.isfinite(value) else 0.0 for value in controller.evidence]
        return {
            "positions": {name: round(position, 4) for name, position in dict(safety.positions).items()},
            "reason": safety.reason,
            "grip": safety.grip,
            "evidence": dict(zip(controller.classes, evidence, strict=True)),
            "warning": self._loop.warning,
            "locked": safety.locked,
            "stopped": safety.latched,
            "opening": safety.opening,
            "devices": self._devices,
        }

    def obey(self, order: str, source: str) -> str | None:
        """Returns why the order was refused, if it was. ``source`` is for the log."""
        if order == "status":
            return None
        if order not in (*ORDERS, RELEASE):
            return f"there is no order {order!r}; there are {', '.join(ORDERS)}"
        refusal = self._carry_out(order)
        if self._after:
            self._after()
        self._loop.report_order(order, source, refusal)
        return refusal

    def _carry_out(self, order: str) -> str | None:
        safety = self._loop.safety
        if order == "open" and not safety.open():
            return "an actuator does not answer; the joints that do are opening"
        if order == "reset" and not safety.reset():
            return "the hand is still opening" if safety.opening else "the stop button is still down"
        if order in ("stop", RELEASE):
            safety.emergency_stop(release=order == RELEASE)
        elif order == "lock":
            safety.lock()
        elif order == "unlock":
            safety.unlock()
        return None


class OrderDesk:
    """Serves ``orders`` from a ``listener`` and a ``keyboard``, either of which may be None, while it is entered."""

    def __init__(self, orders: Orders, listener: Listener | None, keyboard: Keyboard | None) -> None:
        self._orders = orders
        self._listener = listener
        self._keyboard = keyboard
        self._clients: dict[socket.socket, bytes] = {}  # and what each has sent so far, oldest first
        self._thread = threading.Thread(target=self._serve, name="orders", daemon=True)

    def __enter__(self) -> OrderDesk:
        self._closing, self._close = os.pipe()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._close)
        self._thread.join(timeout=1.0)

    def _serve(self) -> None:
        while True:
            watched: list[int | socket.socket] = [self._closing, *self._clients]
            watched += [self._listener.socket] if self._listener else []
            watched += [self._keyboard.fd] if self._keyboard else []
            ready = select.select(watched, [], [], self._keyboard.wait_s if self._keyboard else None)[0]
            if self._closing in ready:
                break
            if self._keyboard:
                self._obey_keys(self._keyboard, self._keyboard.fd in ready)
            for client in [client for client in self._clients if client in ready]:
                self._read_order(client)
            if self._listener and self._listener.socket in ready:
                self._admit(self._listener.accept())
            time.sleep(_PAUSE_S)
        os.close(self._closing)
        for client in list(self._clients):
            self._dismiss(client)

    def _obey_keys(self, keyboard: Keyboard, typed: bool) -> None:
        orders = keyboard.read() if typed else []
        if orders is None:  # the terminal is gone, or another program has taken it for now
            time.sleep(0.1)
        for order in [*(orders or ()), *keyboard.due()]:
            self._orders.obey(order, "key")

    def _admit(self, client: socket.socket | None) -> None:
        if client is None:
            return
        if len(self._clients) == MAX_CLIENTS:
            self._dismiss(next(iter(self._clients)))
        self._clients[client] = b""

    def _read_order(self, client: socket.socket) -> None:
        try:
            piece = client.recv(_MAX_ORDER_BYTES)
        except OSError:
            piece = b""
        heard = self._clients[client] = self._clients[client] + piece
        if b"\n" in heard:
            refusal = self._orders.obey(heard.split(b"\n")[0].strip().decode("ascii", "replace"), "socket")
            answer = {**self._orders.status(), **({"refused": refusal} if refusal else {})}
            with contextlib.suppress(OSError):  # it fits the socket's buffer, whether or not the client reads
                client.send(json.dumps(answer).encode() + b"\n")
        elif piece and len(heard) < _MAX_ORDER_BYTES:
            return
        self._dismiss(client)

    def _dismiss(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()
