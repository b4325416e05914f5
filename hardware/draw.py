"""Draws the pictures in this folder. Run it after changing a pin.

A picture is a list of SVG elements, each drawn over those before it. Lengths are in pixels.
"""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import NamedTuple

RED = "#c62828"
BLACK = "#212121"
BLUE = "#1565c0"
GREEN = "#2e7d32"
ORANGE = "#e65100"
BOLD = 'font-weight="bold"'
SMALL = 'font-size="11"'

ROW = 30  # from one wire to the next
BOX_WIDTH = 210
WIRE_LENGTH = 150
# A wiring picture has three columns of boxes, with wires between them.
HOST_X = 10
HOST_WIRES_X = HOST_X + BOX_WIDTH
DRIVER_X = HOST_WIRES_X + WIRE_LENGTH
DRIVER_WIRES_X = DRIVER_X + BOX_WIDTH
SERVO_X = DRIVER_WIRES_X + WIRE_LENGTH

# Keeps the servos off while the pin is an input. The pin cannot fight under 50 kOhm.
ORIN_ENABLE_OHMS = 100_000
ORIN_STOP_OHMS = 1_000
OE_OHMS = 1_000  # overrules the 10 kOhm with which most PCA9685 boards pull OE low
PULL_UP = "+ 1 kOhm pull-up, 3.3 V"

# In the order of the Cyton's pins: steps to the right of Cz and behind it, each 10% of an arc.
ELECTRODES = {
    "FC3": (-2, -1),
    "FC4": (2, -1),
    "C3": (-2, 0),
    "C4": (2, 0),
    "CP3": (-2, 1),
    "CP4": (2, 1),
    "Cz": (0, 0),
    "CPz": (0, 1),
}


class Wire(NamedTuple):
    """A wire between two boxes, with a label at each end and a note above it."""

    left: str
    right: str
    colour: str
    note: str = ""


class Pin(NamedTuple):
    """A pin of the host's header, and a note for its wire."""

    label: str
    note: str = ""


# Shapes


def text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def line(path: str, colour: str = BLACK) -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'


def thick_line(path: str, colour: str) -> str:
    return f'<path d="{path}" stroke="{colour}" stroke-width="3"/>'


def dot(x: int, y: int, colour: str) -> str:
    return f'<circle cx="{x}" cy="{y}" r="4" fill="{colour}"/>'


def contact(x: int, y: int) -> str:
    return f'<circle cx="{x}" cy="{y}" r="4" fill="white" stroke="{BLACK}" stroke-width="2"/>'


def box(x: int, y: int, height: int, title: str, fill: str = "#f5f5f5") -> list[str]:
    return [
        f'<rect x="{x}" y="{y}" width="{BOX_WIDTH}" height="{height}" rx="8" fill="{fill}" stroke="#555"/>',
        text(x + BOX_WIDTH // 2, y + 21, title, style=BOLD),
    ]


def wires(x: int, top: int, rows: list[Wire]) -> list[str]:
    """From the box that ends at ``x`` to the next one."""
    end = x + WIRE_LENGTH
    parts = []
    for row, wire in enumerate(rows):
        y = top + row * ROW
        parts += [
            thick_line(f"M{x} {y}h{WIRE_LENGTH}", wire.colour),
            dot(x, y, wire.colour),
            dot(end, y, wire.colour),
            text(x - 10, y + 5, wire.left, "end"),
            text(end + 10, y + 5, wire.right, "start"),
            text(x + WIRE_LENGTH // 2, y - 6, wire.note, style=SMALL),
        ]
    return parts


def pull_up_resistor(x: int, y: int, ohms: int) -> list[str]:
    """From 3.3 V down to the wire at ``y``."""
    return [
        text(x, y - 96, "3.3 V"),
        line(f"M{x - 14} {y - 90}h28M{x} {y - 90}v22M{x} {y - 24}v24", RED),
        f'<rect x="{x - 8}" y="{y - 68}" width="16" height="44" fill="white" stroke="{BLACK}" stroke-width="2"/>',
        text(x + 14, y - 42, f"{ohms // 1000} kOhm", "start", BOLD),
        dot(x, y, ORANGE),
    ]


def electrode(x: int, y: int, name: str, pin: str, fill: str) -> list[str]:
    return [
        f'<circle cx="{x}" cy="{y}" r="22" fill="{fill}" stroke="#555"/>',
        text(x, y - 2, name, style=BOLD),
        text(x, y + 12, pin, style=SMALL),
    ]


def save(name: str, width: int, height: int, parts: list[str]) -> None:
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
        f'width="{width}" font-family="sans-serif" font-size="13">'
        '<rect width="100%" height="100%" fill="white"/>'
    )
    Path(__file__).with_name(f"{name}.svg").write_text("\n".join([head, *parts, "</svg>\n"]))


# What the wiring pictures share


def host_to_servos(host: str, driver: str, link: list[Wire], signal: str) -> list[str]:
    """The host, its ``link`` to a servo driver, the servos on the ``signal`` pins, and a battery."""
    to_servo = [Wire(signal, "signal", ORANGE), Wire("GND", "ground", BLACK)]
    return [
        *box(HOST_X, 10, 420, host, "#e8f5e9"),
        *box(DRIVER_X, 10, 210, driver, "#e3f2fd"),
        *wires(HOST_WIRES_X, 60, link),
        *box(SERVO_X, 10, 130, "Each servo"),
        *box(SERVO_X, 160, 110, "Servo battery, 5-6 V", "#fff3e0"),
        *wires(DRIVER_WIRES_X, 60, to_servo),
    ]


def battery_ground() -> list[str]:
    return wires(DRIVER_WIRES_X, 205, [Wire("GND", "-", BLACK)])


def button_box(y: int, height: int) -> list[str]:
    return box(DRIVER_X, y, height, "Buttons, each to ground", "#ffebee")


def headset() -> list[str]:
    """The dongle and the Cyton, and the warning that goes with them."""
    warning = "While the headset is worn, nothing here may be connected to the mains."
    return [
        *box(DRIVER_X, 350, 80, "OpenBCI dongle"),
        *wires(HOST_WIRES_X, 400, [Wire("USB", "switch on GPIO6", BLUE)]),
        *box(SERVO_X, 350, 80, "Cyton, on its own battery"),
        '<path d="M580 400h150" stroke="#555" stroke-width="2" stroke-dasharray="6"/>',
        text(655, 392, "radio"),
        text(475, 455, warning, style=f'fill="{RED}"'),
    ]


# The pictures


def draw_pca9685(name: str, host: str, enable: Pin, stop: Pin, opener: Pin, ground: Pin) -> None:
    """A PCA9685 and the buttons on the host's header. The servos' power goes through the board."""
    link = [
        Wire("3.3 V, pin 1", "VCC", RED),
        Wire("SDA, pin 3", "SDA", BLUE),
        Wire("SCL, pin 5", "SCL", GREEN),
        Wire("GND, pin 6", "GND", BLACK),
        Wire(enable.label, "OE", ORANGE, enable.note),
    ]
    buttons = [
        Wire(stop.label, "stop: normally closed", ORANGE, stop.note),
        Wire(opener.label, "open: normally open", GREEN, opener.note),
        Wire(ground.label, "ground", BLACK, ground.note),
    ]
    parts = [
        *host_to_servos(host, "PCA9685", link, "PWM 0-4"),
        *wires(DRIVER_WIRES_X, 120, [Wire("V+", "power", RED)]),
        *wires(DRIVER_WIRES_X, 180, [Wire("V+ terminal", "+", RED, "fuse and switch")]),
        *battery_ground(),
        *button_box(230, 110),
        *wires(HOST_WIRES_X, 270, buttons),
        *headset(),
    ]
    save(name, 950, 470, parts)


def draw_arduino() -> None:
    """The buttons are on the Arduino, and the servos get their power straight from the battery."""
    link = [Wire("USB", "USB", BLUE)]
    parts = [
        *host_to_servos("Pi or Jetson", "Arduino Uno", link, "D3 D5 D6 D9 D10"),
        thick_line("M915 140v20", RED),
        text(930, 132, "power", "end"),
        text(905, 154, "+, through a fuse and a switch", "end", SMALL),
        *battery_ground(),
        *button_box(250, 80),
    ]
    for x, pin, colour in [(400, "D2", ORANGE), (445, "D7", GREEN), (490, "GND", BLACK)]:
        parts += [thick_line(f"M{x} 220v30", colour), text(x, 212, pin)]
    parts += [
        text(475, 296, "D2 stop: normally closed"),
        text(475, 316, "D7 open: normally open"),
        *headset(),
    ]
    save("wiring-arduino", 950, 470, parts)


def draw_orin_lines() -> None:
    """The two circuits that the header's weak level shifters need."""
    enable = [
        text(20, 28, "Enable: the pin can drive only 20 uA, so a buffer pulls OE low", "start", BOLD),
        text(130, 165, "PQ.06, pin 31", "end"),
        line("M140 160h200M400 160h200", ORANGE),
        *pull_up_resistor(210, 160, ORIN_ENABLE_OHMS),
        *pull_up_resistor(490, 160, OE_OHMS),
        line("M340 130v60l60-30z"),  # the buffer
        text(610, 165, "PCA9685 OE", "start"),
        text(370, 210, "74LVC1G125 on 3.3 V,"),
        text(370, 227, "its own enable to ground"),
    ]
    stop = [
        text(20, 278, "Stop: the pull-up must overcome the pin's 4 kOhm. 10 kOhm does not", "start", BOLD),
        text(130, 415, "PQ.05, pin 29", "end"),
        line("M140 410h200", ORANGE),
        *pull_up_resistor(210, 410, ORIN_STOP_OHMS),
        contact(344, 410),
        contact(396, 410),
        line("M338 416h64M370 416v-30M358 386h24M400 410h200"),  # the button, and on to ground
        text(610, 415, "GND, pin 30", "start"),
        text(370, 440, "latching, normally closed"),
    ]
    save("wiring-orin-lines", 720, 460, enable + stop)


def draw_electrodes() -> None:
    """The head from above, with each electrode's pin on the Cyton."""
    parts = [
        '<path d="M245 42l25-30 25 30" fill="none" stroke="#555"/>',
        '<circle cx="270" cy="260" r="220" fill="#fafafa" stroke="#555"/>',
        '<path d="M50 260h440M270 40v440" stroke="#bbb" stroke-dasharray="4"/>',
        text(310, 25, "nose", "start"),
    ]
    for number, (name, (right, back)) in enumerate(ELECTRODES.items(), start=1):
        parts += electrode(270 + 46 * right, 260 + 50 * back, name, f"N{number}P", "#bbdefb")
    parts += electrode(28, 260, "A1", "SRB", "#ffe0b2")
    parts += electrode(512, 260, "A2", "BIAS", "#ffe0b2")
    save("electrodes", 540, 490, parts)


if __name__ == "__main__":
    draw_pca9685(
        "wiring-pi",
        "Raspberry Pi 4 or 5",
        enable=Pin("GPIO27, pin 13", PULL_UP),
        stop=Pin("GPIO17, pin 11"),
        opener=Pin("GPIO5, pin 29"),
        ground=Pin("GND, pin 9"),
    )
    draw_pca9685(
        "wiring-orin",
        "Jetson Orin Nano or NX",
        enable=Pin("PQ.06, pin 31", "buffered: see below"),
        stop=Pin("PQ.05, pin 29", PULL_UP),
        opener=Pin("PY.04, pin 16", PULL_UP),
        ground=Pin("GND, pin 30"),
    )
    draw_orin_lines()
    draw_arduino()
    draw_electrodes()
