"""Draws the pictures in this folder. Run it after changing a pin."""

from __future__ import annotations

from html import escape
from pathlib import Path

RED, BLACK, BLUE, GREEN, ORANGE = "#c62828", "#212121", "#1565c0", "#2e7d32", "#e65100"
ROW = 30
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
    """The host, a servo driver, and the servos with their own battery. ``stop`` hangs on whichever takes the button."""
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
        parts += box(370, 230, 100, "Stop button", "#ffebee") + wires(220, 275, stop)
    else:
        parts += box(370, 250, 80, "Stop button", "#ffebee")
        for x, (pin, _, colour, _) in zip((420, 500), stop, strict=True):
            parts += [f'<path d="M{x} 220v30" stroke="{colour}" stroke-width="3"/>', text(x, 212, pin)]
        parts.append(text(475, 305, "latching, normally closed"))
    parts += box(370, 350, 80, "OpenBCI dongle") + wires(220, 400, [("USB", "switch on GPIO6", BLUE, "")])
    parts += box(730, 350, 80, "Cyton, on its own battery")
    parts += ['<path d="M580 400h150" stroke="#555" stroke-width="2" stroke-dasharray="6"/>', text(655, 392, "radio")]
    parts.append(
        text(475, 455, "While the headset is worn, nothing here may be connected to the mains.", style=f'fill="{RED}"')
    )
    save(name, 950, 470, parts)


def header(name: str, host: str, enable: str, stop: str, ground: str, pull_up: str = "") -> None:
    link = [("3.3 V, pin 1", "VCC", RED, ""), ("SDA, pin 3", "SDA", BLUE, ""), ("SCL, pin 5", "SCL", GREEN, "")]
    link += [("GND, pin 6", "GND", BLACK, ""), (enable, "OE", ORANGE, "+ 1 kOhm pull-up, 3.3 V")]
    button = [(stop, "latching,", ORANGE, pull_up), (ground, "normally closed", BLACK, "")]
    wiring(name, host, "PCA9685", link, button, "PWM 0-4", "V+ terminal")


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
    header("wiring-pi", "Raspberry Pi 4 or 5", "GPIO27, pin 13", "GPIO17, pin 11", "GND, pin 9")
    header(
        "wiring-orin",
        "Jetson Orin Nano or NX",
        "PQ.06, pin 31",
        "PQ.05, pin 29",
        "GND, pin 30",
        "+ 1 kOhm pull-up, 3.3 V",
    )
    button = [("D2", "", ORANGE, ""), ("GND", "", BLACK, "")]
    wiring("wiring-arduino", "Pi or Jetson", "Arduino Uno", [("USB", "USB", BLUE, "")], button, "D3 D5 D6 D9 D10", "")
    electrodes()
