"""What a person can tell a running hand, from a key or a socket.

Orders are served by a thread of their own, so they work while the loop waits for a board, and no
client can hold the loop up.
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
from typing import TYPE_CHECKING

from mubridge_edge.control.panel.control_socket import Answer, HandStatus, Listener
from mubridge_edge.control.panel.keyboard import Keyboard

if TYPE_CHECKING:
    from mubridge_edge.control.loop import ControlLoop

ORDERS = ("status", "open", "stop", "reset", "lock", "unlock")
# What `mubridge-edge stop --release` sends: a stop that also switches every output off.
RELEASE = "release"
MAX_CLIENTS = 32  # beyond it the oldest is dropped, so that stuck ones cannot shut a new one out
_MAX_ORDER_BYTES = 64
_PAUSE_S = 0.002  # after each round, so that a flood of clients leaves the interpreter to the loop
_UNREADABLE_PAUSE_S = 0.1  # a terminal that is gone always looks ready, and would keep a core busy
_JOIN_S = 1.0
_STATUS_DECIMALS = 4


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

    def __init__(
        self,
        loop: ControlLoop,
        devices: Sequence[str] = (),
        after: Callable[[], None] | None = None,
    ) -> None:
        self._loop = loop
        self._devices = list(devices)
        self._after = after

    def status(self) -> HandStatus:
        """Describe the hand as it is at this moment.

        Returns
        -------
        HandStatus
            Ready for JSON: evidence that is not finite is given as 0.
        """
        safety = self._loop.safety
        controller = self._loop.decider.controller
        evidence = [value if math.isfinite(value) else 0.0 for value in controller.evidence]
        positions = dict(safety.positions)  # a copy, since other threads change them
        return {
            "positions": _rounded(positions),
            "reason": safety.reason,
            "grip": safety.grip,
            "evidence": _rounded(dict(zip(controller.classes, evidence, strict=True))),
            "warning": self._loop.warning,
            "locked": safety.locked,
            "stopped": safety.latched,
            "opening": safety.opening,
            "devices": self._devices,
        }

    def obey(self, order: str, source: str) -> str | None:
        """Carry out an order, and report it.

        Parameters
        ----------
        order : str
            One of `ORDERS`, or `RELEASE`. Any other word is refused.
        source : str
            Where it came from, for the log.

        Returns
        -------
        str or None
            Why it was refused, if it was.
        """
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
        if order == "open":
            all_answered = safety.open()
            if not all_answered:
                return "an actuator does not answer; the joints that do are opening"
        elif order == "reset":
            cleared = safety.reset()
            if not cleared:
                return "the hand is still opening" if safety.opening else "the stop button is still down"
        elif order in ("stop", RELEASE):
            safety.emergency_stop(release=order == RELEASE)
        elif order == "lock":
            safety.lock()
        elif order == "unlock":
            safety.unlock()
        return None


class OrderDesk:
    """Serves orders from a thread, for as long as it is entered as a context manager.

    Parameters
    ----------
    orders : Orders
        Carries them out.
    listener : Listener or None
        The socket that `tell` connects to. The caller closes it.
    keyboard : Keyboard or None
        The run's terminal. The caller closes it.
    """

    def __init__(
        self,
        orders: Orders,
        listener: Listener | None,
        keyboard: Keyboard | None,
    ) -> None:
        self._orders = orders
        self._listener = listener
        self._keyboard = keyboard
        # What each client has sent so far, oldest first.
        self._clients: dict[socket.socket, bytes] = {}
        self._thread = threading.Thread(target=self._serve, name="orders", daemon=True)

    def __enter__(self) -> OrderDesk:
        # Closing the writing end wakes the thread from its `select`, and tells it to end.
        self._closing, self._close = os.pipe()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._close)
        self._thread.join(timeout=_JOIN_S)

    def _serve(self) -> None:
        while True:
            ready = self._wait_for_input()
            if self._closing in ready:
                break
            if self._keyboard:
                self._obey_keys(self._keyboard, self._keyboard.fd in ready)
            for client in list(self._clients):
                if client in ready:
                    self._read_order(client)
            if self._listener and self._listener.socket in ready:
                self._admit(self._listener.accept())
            time.sleep(_PAUSE_S)
        os.close(self._closing)
        for client in list(self._clients):
            self._dismiss(client)

    def _wait_for_input(self) -> list[int | socket.socket]:
        """Returns what can be read, which is nothing if a delayed key has come due."""
        watched: list[int | socket.socket] = [self._closing, *self._clients]
        timeout_s = None
        if self._listener:
            watched.append(self._listener.socket)
        if self._keyboard:
            watched.append(self._keyboard.fd)
            timeout_s = self._keyboard.wait_s
        return select.select(watched, [], [], timeout_s)[0]

    def _obey_keys(self, keyboard: Keyboard, typed: bool) -> None:
        orders = keyboard.read() if typed else []
        if orders is None:  # the terminal is gone, or another program has taken it for now
            time.sleep(_UNREADABLE_PAUSE_S)
            orders = []
        for order in orders + keyboard.due():
            self._orders.obey(order, "key")

    def _admit(self, client: socket.socket | None) -> None:
        if client is None:
            return
        if len(self._clients) == MAX_CLIENTS:
            oldest = next(iter(self._clients))
            self._dismiss(oldest)
        self._clients[client] = b""

    def _read_order(self, client: socket.socket) -> None:
        try:
            piece = client.recv(_MAX_ORDER_BYTES)
        except OSError:
            piece = b""
        self._clients[client] += piece
        line, newline, _ = self._clients[client].partition(b"\n")
        if newline:
            self._answer(client, line.strip().decode("ascii", "replace"))
        elif piece and len(line) < _MAX_ORDER_BYTES:
            return  # the rest may still come
        self._dismiss(client)

    def _answer(self, client: socket.socket, order: str) -> None:
        refusal = self._orders.obey(order, "socket")
        answer: Answer = {**self._orders.status()}
        if refusal:
            answer["refused"] = refusal
        # It fits the socket's buffer, whether or not the client reads.
        with contextlib.suppress(OSError):
            client.send(json.dumps(answer).encode() + b"\n")

    def _dismiss(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: round(value, _STATUS_DECIMALS) for name, value in values.items()}
