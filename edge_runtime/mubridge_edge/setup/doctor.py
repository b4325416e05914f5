"""Checks of the headset and the model, in the order in which they are set up.

The hand's own checks are in `mubridge_edge.setup.rig_check`.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.port import SerialPort
from mubridge_edge.board.specs import NO_BOARD, Board, pin_name
from mubridge_edge.control.model import Model
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.electrode_check import check_impedance, check_signal
from mubridge_edge.setup.findings import FAIL, OK, SKIP, WARN, Finding, failure

USB_SERIAL = Path("/sys/bus/usb-serial/devices")
DONGLE_USB_ID = (0x0403, 0x6015)  # vendor and product of its FTDI chip, which is a common one
LISTEN_S = 8.0
_MAX_LATENCY_MS = 2  # half a packet period


def find_dongle() -> str:
    """Look for the dongle among the USB serial ports.

    Returns
    -------
    str
        Its device's path.

    Raises
    ------
    BoardError
        If no port could be the dongle, or several could.
    """
    from serial.tools import list_ports

    found = [port.device for port in list_ports.comports() if (port.vid, port.pid) == DONGLE_USB_ID]
    if not found:
        raise BoardError("No OpenBCI dongle is plugged in. Plug it in with its switch on GPIO6, or give --port.")
    if len(found) > 1:
        raise BoardError(f"{', '.join(found)} could each be the dongle. Choose one with --port.")
    return found[0]


def check_board(
    port: str | None, channels: Sequence[str] | None, model: Model | None, ignore_daisy: bool, impedance: bool
) -> Iterator[Finding]:
    """Check the port, the board, the radio link and each electrode.

    Parameters
    ----------
    port : str or None
        The dongle's device. With None it is looked for.
    channels : sequence of str or None
        The electrode on each pin. With None they are the model's, or else every pin is checked.
    model : Model or None
        The board must be the one that it is for. Less hum is allowed if it does not filter hum out.
    ignore_daisy : bool
        Use a Cyton+Daisy as a plain Cyton.
    impedance : bool
        Also pass the test current through each electrode.

    Yields
    ------
    Finding
        Each as it is made. If the port or the board fails, that is the last.
    """
    expected = model.board if model and model.board is not NO_BOARD else None
    subject = "port"  # what an error is blamed on
    try:
        opened = SerialPort(port or find_dongle())
        yield Finding(subject, OK, f"{opened.name} opens for reading and writing")
        subject = "board"
        with Cyton(opened, expected, ignore_daisy) as board:
            title = f"emulated {board.board.title}" if board.emulated else board.board.title
            yield Finding(subject, OK, f"{title}, firmware {board.firmware}")
            yield check_latency_timer(opened.name)
            labels = _pin_labels(board.board, channels, model)
            mains_filtered = model is None or model.metadata.rejects_mains
            yield from check_signal(board, labels, LISTEN_S, mains_filtered)
            if impedance:
                yield from check_impedance(board, labels)
    except BoardError as error:
        yield failure(subject, error)


def check_latency_timer(port: str) -> Finding:
    """Check how long the dongle's USB chip holds bytes back.

    Parameters
    ----------
    port : str
        The dongle's device, or a link to it.

    Returns
    -------
    Finding
        A warning above 2 ms. It is skipped for a port that has no such timer.
    """
    subject = "latency timer"
    timer = USB_SERIAL / os.path.basename(os.path.realpath(port)) / "latency_timer"
    if not timer.exists():
        return Finding(subject, SKIP, "this is not an FTDI port")
    milliseconds = int(timer.read_text())
    if milliseconds <= _MAX_LATENCY_MS:
        return Finding(subject, OK, f"{milliseconds} ms")
    fix = f"Install hardware/99-mubridge.rules and replug. Until then: echo 1 | sudo tee {timer}"
    return Finding(subject, WARN, f"{milliseconds} ms, by which each decision can come late", fix)


def check_model(model: Model, wired: Sequence[str] | None = None) -> Finding:
    """Check that a model fits a board and the wiring, and that it scored well enough to try.

    Parameters
    ----------
    model : Model
        Loaded with its self-test.
    wired : sequence of str, optional
        The electrode on each pin. The model's channels must be the first of them, in order.

    Returns
    -------
    Finding
        The first thing that is wrong, if any.
    """
    subject = "model"
    metadata = model.metadata
    detail = f"self-test passed; {', '.join(metadata.classes)} from {len(metadata.channels)} channels"
    if model.board is NO_BOARD:
        fix = "Train with --keep 16 or fewer."
        return Finding(subject, FAIL, f"{detail}, more than any board has", fix)
    if wired and not _starts_with(wired, metadata.channels):
        fix = f"Move the leads to that order, or train with --channels {','.join(wired)}."
        return Finding(subject, FAIL, f"its pins are {','.join(metadata.channels)}, not those of --channels", fix)
    never_fires = metadata.controller.threshold > 1
    if never_fires or metadata.scores.get("better_than_chance") is False:
        fix = "Read its report and record again."
        return Finding(subject, WARN, f"{detail}, but it did not score usefully", fix)
    if metadata.provenance.get("simulated"):
        detail += "; trained on SIMULATED data"
    return Finding(subject, OK, detail)


def _pin_labels(board: Board, channels: Sequence[str] | None, model: Model | None) -> list[str]:
    """For each input in use, its pin, and its electrode if that is known."""
    if not channels and model:
        channels = model.metadata.channels
    if not channels:
        return [pin_name(i) for i in range(board.n_channels)]
    if len(channels) > board.n_channels:
        raise BoardError(f"It has no {len(channels)} inputs. Fit the Daisy, or name fewer channels.")
    return [f"{pin_name(i)} {name}".strip() for i, name in enumerate(channels)]


def _starts_with(wired: Sequence[str], channels: Sequence[str]) -> bool:
    first_wired = [name.lower() for name in wired[: len(channels)]]
    return first_wired == [name.lower() for name in channels]
