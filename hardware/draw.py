"""Draws the pictures in this folder. Run it after changing a pin."""

from __future__ import annotations

from html import escape
from pathlib import Path

RED, BLACK, BLUE, GREEN, ORANGE = "#c62828", "#212121", "#1565c0", "#2e7d32", "#e65100"
ROW = 30
ORIN_ENABLE_OHMS = 100_000  # keeps the servos off while the pin is an input; the pin cannot fight under 50 kOhm
ORIN_STOP_OHMS = 1_000
OE_OHMS = 1_000  # overrules the 10 kOhm with which most PCA9685 boards pull OE low
Wire = tuple[str, str, str, str]  # the label at each end, the colour, and a note on the wire


def text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def box(x: int, y: int, height: int, title: str, fill: str = "#f5f5f5") -> list[str]:
    frame = f'<rect x="{x}" y="{y}" width="210" height="{height}" rx="8" fill="{fill}" stroke="#555"/>'
    return [frame, text(x + 105, y + 21, title, style='font-weight="bold"')]


def wires(x: int, y: int, rows: list[Wire]) -> list[str]:
    """From the box that ends at ``x`` to the next one."""
    parts = []
    for i, (left, right, colour, note) in enumerate(rows):
        at = y + i * ROW
        parts.append(f'<path d="M{x} {at}h150" stroke="{colour}" stroke-width="3"/>')
        parts += [f'<circle cx="{end}" cy="{at}" r="4" fill="{colour}"/>' for end in (x, x + 150)]
        parts += [text(x - 10, at + 5, left, "end"), text(x + 160, at + 5, right, "start")]
        parts.append(text(x + 75, at - 6, note, style='font-size="11"'))
    return parts


def save(name: str, width: int, height: int, parts: list[str]) -> None:
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
    head += 'font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="white"/>'
    Path(__file__).with_name(f"{name}.svg").write_text("\n".join([head, *filter(None, parts), "</svg>\n"]))


def wiring(name: str, host: str, driver: str, link: list[Wire], stop: list[Wire], signal: str, supply: str) -> None:
    """The host, a servo driver, and the servos with their own battery. ``stop`` has the buttons' wires."""
    parts = box(10, 10, 420, host, "#e8f5e9") + box(370, 10, 210, driver, "#e3f2fd") + wires(220, 60, link)
    parts += box(730, 10, 130, "Each servo") + box(730, 160, 110, "Servo battery, 5-6 V", "#fff3e0")
    shared = supply.startswith("V+")
    parts += wires(580, 60, [(signal, "signal", ORANGE, ""), ("GND", "ground", BLACK, "")])
    if shared:
        parts += wires(580, 120, [("V+", "power", RED, "")]) + wires(580, 180, [(supply, "+", RED, "fuse and switch")])
    else:
        parts.append(f'<path d="M915 140v20" stroke="{RED}" stroke-width="3"/>')
        parts += [
            text(930, 132, "power", "end"),
            text(905, 154, "+, through a fuse and a switch", "end", 'font-size="11"'),
        ]
    parts += wires(580, 205, [("GND", "-", BLACK, "")])
    if shared:
        parts += box(370, 230, 110, "Buttons, each to ground", "#ffebee") + wires(220, 270, stop)
    else:
        parts += box(370, 250, 80, "Buttons, each to ground", "#ffebee")
        for x, (pin, _, colour, _) in zip((400, 445, 490), stop, strict=True):
            parts += [f'<path d="M{x} 220v30" stroke="{colour}" stroke-width="3"/>', text(x, 212, pin)]
        parts += [text(475, 296, "D2 stop: normally closed"), text(475, 316, "D7 open: normally open")]
    parts += box(370, 350, 80, "OpenBCI dongle") + wires(220, 400, [("USB", "switch on GPIO6", BLUE, "")])
    parts += box(730, 350, 80, "Cyton, on its own battery")
    parts += ['<path d="M580 400h150" stroke="#555" stroke-width="2" stroke-dasharray="6"/>', text(655, 392, "radio")]
    parts.append(
        text(475, 455, "While the headset is worn, nothing here may be connected to the mains.", style=f'fill="{RED}"')
    )
    save(name, 950, 470, parts)


def header(
    name: str, host: str, enable: tuple[str, str], stop: tuple[str, str], opener: tuple[str, str], ground: str
) -> None:
    """``enable``, ``stop`` and ``opener`` are each a pin and a note on its wire."""
    link = [("3.3 V, pin 1", "VCC", RED, ""), ("SDA, pin 3", "SDA", BLUE, ""), ("SCL, pin 5", "SCL", GREEN, "")]
    link += [("GND, pin 6", "GND", BLACK, ""), (enable[0], "OE", ORANGE, enable[1])]
    button = [
        (stop[0], "stop: normally closed", ORANGE, stop[1]),
        (opener[0], "open: normally open", GREEN, opener[1]),
    ]
    button.append((ground, "ground", BLACK, ""))
    wiring(name, host, "PCA9685", link, button, "PWM 0-4", "V+ terminal")


def line(path: str, colour: str = BLACK) -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'


def pull_up_resistor(x: int, y: int, ohms: int) -> list[str]:
    """From 3.3 V down to the wire at ``y``."""
    return [
        text(x, y - 96, "3.3 V"),
        line(f"M{x - 14} {y - 90}h28M{x} {y - 90}v22M{x} {y - 24}v24", RED),
        f'<rect x="{x - 8}" y="{y - 68}" width="16" height="44" fill="white" stroke="{BLACK}" stroke-width="2"/>',
        text(x + 14, y - 42, f"{ohms // 1000} kOhm", "start", 'font-weight="bold"'),
        f'<circle cx="{x}" cy="{y}" r="4" fill="{ORANGE}"/>',
    ]


def orin_lines() -> None:
    """The two circuits that the header's weak level shifters need."""
    bold = 'font-weight="bold"'
    parts = [text(20, 28, "Enable: the pin can drive only 20 uA, so a buffer pulls OE low", "start", bold)]
    parts += [text(130, 165, "PQ.06, pin 31", "end"), line("M140 160h200M400 160h200", ORANGE)]
    parts += pull_up_resistor(210, 160, ORIN_ENABLE_OHMS) + pull_up_resistor(490, 160, OE_OHMS)
    parts += [line("M340 130v60l60-30z"), text(610, 165, "PCA9685 OE", "start")]
    parts += [text(370, 210, "74LVC1G125 on 3.3 V,"), text(370, 227, "its own enable to ground")]
    parts += [text(20, 278, "Stop: the pull-up must overcome the pin's 4 kOhm. 10 kOhm does not", "start", bold)]
    parts += [text(130, 415, "PQ.05, pin 29", "end"), line("M140 410h200", ORANGE)]
    parts += pull_up_resistor(210, 410, ORIN_STOP_OHMS)
    parts += [f'<circle cx="{x}" cy="410" r="4" fill="white" stroke="{BLACK}" stroke-width="2"/>' for x in (344, 396)]
    parts += [line("M338 416h64M370 416v-30M358 386h24M400 410h200"), text(610, 415, "GND, pin 30", "start")]
    parts.append(text(370, 440, "latching, normally closed"))
    save("wiring-orin-lines", 720, 460, parts)


def electrodes() -> None:
    """Places in steps of 10% of the head's arcs, from Cz."""
    places = {"FC3": (-2, -1), "FC4": (2, -1), "C3": (-2, 0), "C4": (2, 0), "CP3": (-2, 1), "CP4": (2, 1)}
    places |= {"Cz": (0, 0), "CPz": (0, 1)}
    parts = ['<path d="M245 42l25-30 25 30" fill="none" stroke="#555"/>']
    parts += ['<circle cx="270" cy="260" r="220" fill="#fafafa" stroke="#555"/>']
    parts += ['<path d="M50 260h440M270 40v440" stroke="#bbb" stroke-dasharray="4"/>', text(310, 25, "nose", "start")]
    spots = [
        (270 + 46 * x, 260 + 50 * y, name, f"N{i}P", "#bbdefb") for i, (name, (x, y)) in enumerate(places.items(), 1)
    ]
    for x, y, name, pin, fill in [*spots, (28, 260, "A1", "SRB", "#ffe0b2"), (512, 260, "A2", "BIAS", "#ffe0b2")]:
        parts += [f'<circle cx="{x}" cy="{y}" r="22" fill="{fill}" stroke="#555"/>']
        parts += [text(x, y - 2, name, style='font-weight="bold"'), text(x, y + 12, pin, style='font-size="11"')]
    save("electrodes", 540, 490, parts)


if __name__ == "__main__":
    pull_up = "+ 1 kOhm pull-up, 3.3 V"
    header(
        "wiring-pi",
        "Raspberry Pi 4 or 5",
        ("GPIO27, pin 13", pull_up),
        ("GPIO17, pin 11", ""),
        ("GPIO5, pin 29", ""),
        "GND, pin 9",
    )
    buffered = ("PQ.06, pin 31", "buffered: see below")
    header(
        "wiring-orin",
        "Jetson Orin Nano or NX",
        buffered,
        ("PQ.05, pin 29", pull_up),
        ("PY.04, pin 16", pull_up),
        "GND, pin 30",
    )
    orin_lines()
    button = [("D2", "", ORANGE, ""), ("D7", "", GREEN, ""), ("GND", "", BLACK, "")]
    wiring("wiring-arduino", "Pi or Jetson", "Arduino Uno", [("USB", "USB", BLUE, "")], button, "D3 D5 D6 D9 D10", "")
    electrodes()
