"""Power sensors, temperature and throttling, as Linux and the Pi's firmware offer them."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

SYS = Path("/sys")
_JETSON_TOTALS = ("VDD_IN", "POM_5V_IN")  # these already include the other rails
_PI_FLAGS = {0: "under-voltage", 1: "frequency capped", 2: "throttled", 3: "soft temperature limit"}


@dataclass(frozen=True)
class Sensor:
    """``omits`` says what its watts leave out."""

    name: str
    omits: str
    watts: Callable[[], float]


def find_sensors(root: Path = SYS) -> tuple[list[Sensor], list[str]]:
    """The sensors that can be read, widest coverage first, and notes about those that cannot."""
    sensors, notes = [], []
    for sensor in (*_ina2xx(root), *_ina3221(root), *_pmic(), *_rapl(root)):
        try:
            sensor.watts()
            sensors.append(sensor)
        except PermissionError:
            notes.append(f"{sensor.name} is there, but only root may read it.")
        except (OSError, ValueError):
            notes.append(f"{sensor.name} is there, but gives no reading.")
    return sensors, notes


def temperature_c(root: Path = SYS) -> float | None:
    """Of the hottest thermal zone."""
    found = []
    for zone in root.glob("class/thermal/thermal_zone*/temp"):
        with contextlib.suppress(OSError, ValueError):  # a Jetson's zones fail while their unit is asleep
            found += [_number(zone) / 1000] if "PMIC-Die" not in _text(zone.with_name("type")) else []  # fixed at 100
    return max(found, default=None)


def throttling(root: Path = SYS) -> list[str] | None:
    """What is slowing the processor, or None if this machine does not say."""
    if match := re.search(r"throttled=(0x[0-9a-fA-F]+)", _vcgencmd("get_throttled")):
        bits = int(match[1], 16)
        now = [text for bit, text in _PI_FLAGS.items() if bits >> bit & 1]
        return now + [
            f"{text} since boot" for bit, text in _PI_FLAGS.items() if bits >> 16 + bit & 1 and text not in now
        ]
    coolers = [d for d in root.glob("class/thermal/cooling_device*") if re.search("cpu", _text(d / "type"), re.I)]
    counts = list(root.glob("devices/system/cpu/cpu0/thermal_throttle/*_throttle_count"))
    found = ["throttled"] * any(_text(cooler / "cur_state") not in ("", "0") for cooler in coolers)
    found += ["throttled since boot"] * any(_text(count) not in ("", "0") for count in counts)
    return found if coolers or counts else None


def pmic_watts(report: str) -> float:
    """The sum over the rails of `vcgencmd pmic_read_adc`. Currents and voltages pair by name, not by number."""
    amperes = dict(re.findall(r"(\w+)_A current\(\d+\)=(-?[\d.]+)A", report))
    volts = dict(re.findall(r"(\w+)_V volt\(\d+\)=(-?[\d.]+)V", report))
    if not amperes or amperes.keys() - volts.keys():
        raise ValueError("not a whole report")
    return sum(float(current) * float(volts[rail]) for rail, current in amperes.items())


class EnergyCounters:
    """Mean watts since the last call, from RAPL's running totals of microjoules, which wrap."""

    def __init__(self, zones: list[Path], clock: Callable[[], float] = time.monotonic) -> None:
        self._zones, self._clock = zones, clock
        self._before: tuple[float, list[float]] | None = None

    def __call__(self) -> float:
        before, self._before = self._before, (self._clock(), [_number(zone / "energy_uj") for zone in self._zones])
        if before is None:
            return float("nan")
        spans = [_number(zone / "max_energy_range_uj") for zone in self._zones]
        used = sum((now - then) % span for now, then, span in zip(self._before[1], before[1], spans, strict=True))
        return used / 1e6 / (self._before[0] - before[0])


def _ina2xx(root: Path) -> Iterator[Sensor]:
    for folder in _monitors(root, "ina219", "ina226"):
        shunt = _text(folder / "shunt_resistor")
        omits = "whatever is not wired through its shunt"
        if shunt.isdigit():
            omits += f"; the driver takes that for {int(shunt) / 1000:g} mOhm, and most breakouts have 100"
        yield Sensor(_text(folder / "name").upper(), omits, _sum_of([(1e-6, folder / "power1_input")]))


def _ina3221(root: Path) -> Iterator[Sensor]:
    rails: dict[str, tuple] = {}
    for folder in _monitors(root, "ina3221"):  # only 1 to 3: the later inputs are shunt voltages
        for n in (1, 2, 3):
            if (folder / f"curr{n}_input").exists():
                label = _text(folder / f"in{n}_label") or f"{folder.name} {n}"
                rails[label] = (1e-6, folder / f"in{n}_input", folder / f"curr{n}_input")
    for power in root.glob("bus/i2c/drivers/ina3221x/*/iio*device*/in_power?_input"):  # JetPack 4
        rails[_text(power.with_name(f"rail_name_{power.name[8]}"))] = (1e-3, power)
    # An AGX's VDDQ_VDD2_1V8AO is part of its VIN_SYS_5V0.
    rails = {k: v for k, v in rails.items() if "NC" not in k and not ("VDDQ" in k and "VIN_SYS_5V0" in rails)}
    used = [label for label in _JETSON_TOTALS if label in rails][:1] or list(rails)
    if used:
        omits = "the carrier board, USB devices and servos"
        yield Sensor(f"INA3221 {'+'.join(used)}", omits, _sum_of([rails[label] for label in used]))


def _pmic() -> Iterator[Sensor]:
    if " current(" in _vcgencmd("pmic_read_adc"):
        omits = "all 5 V loads (USB, so the dongle; HATs; servos) and conversion losses"
        yield Sensor("Pi 5 PMIC rails", omits, lambda: pmic_watts(_vcgencmd("pmic_read_adc")))


def _rapl(root: Path) -> Iterator[Sensor]:
    zones = [z for z in sorted(root.glob("class/powercap/intel-rapl:*")) if _text(z / "name").startswith("package")]
    if zones:  # subzones are parts of their package
        yield Sensor("RAPL", "everything outside the processor's package", EnergyCounters(zones))


def _monitors(root: Path, *names: str) -> list[Path]:
    folders = [*sorted(root.glob("class/hwmon/hwmon*")), *sorted(root.glob("bus/i2c/drivers/ina*/*/hwmon/hwmon*"))]
    return [folder for folder in dict.fromkeys(f.resolve() for f in folders) if _text(folder / "name") in names]


def _sum_of(terms: list[tuple]) -> Callable[[], float]:
    """Each term is a factor and the one or two files whose numbers it multiplies."""
    return lambda: sum(scale * _number(first) * (_number(rest[0]) if rest else 1) for scale, first, *rest in terms)


def _vcgencmd(command: str) -> str:
    if shutil.which("vcgencmd"):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            return subprocess.run(["vcgencmd", command], capture_output=True, text=True, timeout=2).stdout
    return ""


def _number(file: Path) -> float:
    return float(_read(file))


def _text(file: Path) -> str:
    try:
        return _read(file)
    except OSError:
        return ""


def _read(file: Path) -> str:
    """A powered-down device answers with EAGAIN, which `Path.read_text` would turn into a TypeError."""
    fd = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return os.read(fd, 4096).decode(errors="replace").strip()
    finally:
        os.close(fd)
