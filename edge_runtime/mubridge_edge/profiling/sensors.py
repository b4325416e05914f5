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
from typing import NamedTuple

SYS = Path("/sys")
_JETSON_TOTALS = ("VDD_IN", "POM_5V_IN")  # these already include the other rails
# The bits of `vcgencmd get_throttled` that say what is happening at this moment.
_PI_FLAGS = {0: "under-voltage", 1: "frequency capped", 2: "throttled", 3: "soft temperature limit"}
_PI_SINCE_BOOT_SHIFT = 16  # this much higher, the same flags say that it has happened at all
_VCGENCMD_TIMEOUT_S = 2
_MAX_ATTRIBUTE_BYTES = 4096  # of a file in sysfs


@dataclass(frozen=True)
class Sensor:
    """Something that measures this computer's power.

    Parameters
    ----------
    name : str
        As ``--sensor`` takes it.
    omits : str
        What its watts leave out.
    watts : callable
        Takes a reading. It may raise `OSError` or `ValueError`.
    """

    name: str
    omits: str
    watts: Callable[[], float]


class _Rail(NamedTuple):
    """One supply, whose watts are ``scale`` times the numbers in its files.

    Those are a power, or a voltage and a current.
    """

    scale: float
    files: tuple[Path, ...]

    def watts(self) -> float:
        product = self.scale
        for file in self.files:
            product *= _number(file)
        return product


def find_sensors(root: Path = SYS) -> tuple[list[Sensor], list[str]]:
    """Look for power sensors, and try each once.

    Parameters
    ----------
    root : Path, default /sys
        Where sysfs is mounted.

    Returns
    -------
    sensors : list of Sensor
        Those that can be read, widest coverage first.
    notes : list of str
        A sentence about each that cannot.
    """
    sensors = []
    notes = []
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
    """Read the hottest thermal zone.

    Parameters
    ----------
    root : Path, default /sys
        Where sysfs is mounted.

    Returns
    -------
    float or None
        Degrees Celsius; None if no zone can be read.
    """
    found = []
    for zone in root.glob("class/thermal/thermal_zone*/temp"):
        if "PMIC-Die" in _text(zone.with_name("type")):  # it always says 100
            continue
        with contextlib.suppress(OSError, ValueError):  # as on a Jetson whose unit is asleep
            found.append(_number(zone) / 1000)
    return max(found, default=None)


def throttling(root: Path = SYS) -> list[str] | None:
    """Ask what is slowing the processor, or has since boot.

    Parameters
    ----------
    root : Path, default /sys
        Where sysfs is mounted.

    Returns
    -------
    list of str or None
        The causes, so empty at full speed; None if this machine does not say.
    """
    match = re.search(r"throttled=(0x[0-9a-fA-F]+)", _vcgencmd("get_throttled"))
    if match:
        return _pi_throttling(int(match[1], 16))
    return _kernel_throttling(root)


def pmic_watts(report: str) -> float:
    """Add up the rails of a Raspberry Pi 5's power chip.

    Parameters
    ----------
    report : str
        What `vcgencmd pmic_read_adc` printed. Currents and voltages pair by name, not by number.

    Returns
    -------
    float
        Watts.

    Raises
    ------
    ValueError
        If it has no currents, or one without its voltage.
    """
    amperes = dict(re.findall(r"(\w+)_A current\(\d+\)=(-?[\d.]+)A", report))
    volts = dict(re.findall(r"(\w+)_V volt\(\d+\)=(-?[\d.]+)V", report))
    if not amperes or amperes.keys() - volts.keys():
        raise ValueError("not a whole report")
    return sum(float(current) * float(volts[rail]) for rail, current in amperes.items())


class EnergyCounters:
    """Gives watts from RAPL's running totals of microjoules, which wrap.

    Parameters
    ----------
    zones : list of Path
        The folder of each processor package, under ``class/powercap``.
    clock : callable, default time.monotonic
        Gives seconds.
    """

    def __init__(self, zones: list[Path], clock: Callable[[], float] = time.monotonic) -> None:
        self._zones = zones
        self._clock = clock
        self._last: _Totals | None = None

    def __call__(self) -> float:
        """Read the counters.

        Returns
        -------
        float
            The mean watts since the last call; NaN at the first.
        """
        before = self._last
        now = _Totals(self._clock(), [_number(zone / "energy_uj") for zone in self._zones])
        self._last = now
        if before is None:
            return float("nan")
        used_uj = 0.0
        for zone, now_uj, before_uj in zip(self._zones, now.uj, before.uj, strict=True):
            used_uj += (now_uj - before_uj) % _number(zone / "max_energy_range_uj")
        return used_uj / 1e6 / (now.at_s - before.at_s)


class _Totals(NamedTuple):
    at_s: float
    uj: list[float]


def _pi_throttling(bits: int) -> list[str]:
    now = []
    earlier = []
    for bit, text in _PI_FLAGS.items():
        if bits & (1 << bit):
            now.append(text)
        elif bits & (1 << (bit + _PI_SINCE_BOOT_SHIFT)):
            earlier.append(f"{text} since boot")
    return now + earlier


def _kernel_throttling(root: Path) -> list[str] | None:
    devices = root.glob("class/thermal/cooling_device*")
    coolers = [device for device in devices if "cpu" in _text(device / "type").lower()]
    counters = list(root.glob("devices/system/cpu/cpu0/thermal_throttle/*_throttle_count"))
    if not coolers and not counters:
        return None
    found = []
    if any(_is_nonzero(cooler / "cur_state") for cooler in coolers):
        found.append("throttled")
    if any(_is_nonzero(counter) for counter in counters):
        found.append("throttled since boot")
    return found


def _ina2xx(root: Path) -> Iterator[Sensor]:
    for folder in _monitors(root, "ina219", "ina226"):
        shunt = _text(folder / "shunt_resistor")
        omits = "whatever is not wired through its shunt"
        if shunt.isdigit():
            omits += f"; the driver takes that for {int(shunt) / 1000:g} mOhm, and most breakouts have 100"
        rail = _Rail(1e-6, (folder / "power1_input",))  # microwatts
        yield Sensor(_text(folder / "name").upper(), omits, rail.watts)


def _ina3221(root: Path) -> Iterator[Sensor]:
    rails = _ina3221_rails(root)
    totals = [label for label in _JETSON_TOTALS if label in rails]
    if totals:
        used = totals[:1]
    else:
        used = [label for label in rails if "NC" not in label]  # NC is not connected
        if "VIN_SYS_5V0" in rails:  # on an AGX, VDDQ_VDD2_1V8AO is part of this
            used = [label for label in used if "VDDQ" not in label]

    def watts() -> float:
        return sum(rails[label].watts() for label in used)

    if used:
        omits = "the carrier board, USB devices and servos"
        yield Sensor(f"INA3221 {'+'.join(used)}", omits, watts)


def _ina3221_rails(root: Path) -> dict[str, _Rail]:
    """The rails of every such chip, by their labels."""
    rails = {}
    for folder in _monitors(root, "ina3221"):
        for n in (1, 2, 3):  # the later inputs are shunt voltages
            millivolts = folder / f"in{n}_input"
            milliamperes = folder / f"curr{n}_input"
            if milliamperes.exists():
                label = _text(folder / f"in{n}_label") or f"{folder.name} {n}"
                rails[label] = _Rail(1e-6, (millivolts, milliamperes))
    # JetPack 4 has a driver of its own.
    for milliwatts in root.glob("bus/i2c/drivers/ina3221x/*/iio*device*/in_power?_input"):
        digit = milliwatts.name[len("in_power")]
        label = _text(milliwatts.with_name(f"rail_name_{digit}"))
        rails[label] = _Rail(1e-3, (milliwatts,))
    return rails


def _pmic() -> Iterator[Sensor]:
    if " current(" in _vcgencmd("pmic_read_adc"):
        omits = "all 5 V loads (USB, so the dongle; HATs; servos) and conversion losses"
        yield Sensor("Pi 5 PMIC rails", omits, lambda: pmic_watts(_vcgencmd("pmic_read_adc")))


def _rapl(root: Path) -> Iterator[Sensor]:
    zones = sorted(root.glob("class/powercap/intel-rapl:*"))
    # The other zones are parts of a package, and would be counted twice.
    packages = [zone for zone in zones if _text(zone / "name").startswith("package")]
    if packages:
        yield Sensor("RAPL", "everything outside the processor's package", EnergyCounters(packages))


def _monitors(root: Path, *names: str) -> list[Path]:
    """The folder of each hardware monitor that has one of these names."""
    folders = sorted(root.glob("class/hwmon/hwmon*"))
    folders += sorted(root.glob("bus/i2c/drivers/ina*/*/hwmon/hwmon*"))
    distinct = dict.fromkeys(folder.resolve() for folder in folders)  # links lead to the same ones
    return [folder for folder in distinct if _text(folder / "name") in names]


def _vcgencmd(command: str) -> str:
    """What a Raspberry Pi's firmware answers; empty on any other machine."""
    if shutil.which("vcgencmd"):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            done = subprocess.run(["vcgencmd", command], capture_output=True, text=True, timeout=_VCGENCMD_TIMEOUT_S)
            return done.stdout
    return ""


def _is_nonzero(file: Path) -> bool:
    return _text(file) not in ("", "0")


def _number(file: Path) -> float:
    return float(_read(file))


def _text(file: Path) -> str:
    try:
        return _read(file)
    except OSError:
        return ""


def _read(file: Path) -> str:
    """A device that is powered down gives EAGAIN, which `Path.read_text` makes a TypeError."""
    fd = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return os.read(fd, _MAX_ATTRIBUTE_BYTES).decode(errors="replace").strip()
    finally:
        os.close(fd)
