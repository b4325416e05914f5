import dataclasses
import os
import subprocess
import threading

import pytest

from commands import PATIENCE_S
from mubridge_edge.control.controller import Controller, ControllerSettings
from mubridge_edge.profiling.power import Sampler, power_figures
from mubridge_edge.profiling.probe import STAGES
from mubridge_edge.profiling.profile import felt_delay, profile
from mubridge_edge.profiling.sensors import EnergyCounters, Sensor, find_sensors, pmic_watts, temperature_c, throttling
from mubridge_edge.profiling.table import profile_lines

PMIC = """   3V3_SYS_A current(1)=0.10000000A
  VDD_CORE_A current(7)=1.25000000A
  VDD_CORE_V volt(15)=0.80000000V
   3V3_SYS_V volt(9)=3.30000000V
     EXT5V_V volt(24)=5.10000000V
"""


def tree(root, folder, **files):
    (root / folder).mkdir(parents=True)
    for name, value in files.items():
        (root / folder / name).write_text(f"{value}\n")
    return root / folder


def rails(*listed):
    files = {"name": "ina3221", "in4_input": 9000, "in7_label": "sum of shunt voltages", "curr4_input": 9000}
    for n, (label, millivolts, milliamperes) in enumerate(listed, 1):
        files |= {f"in{n}_label": label, f"in{n}_input": millivolts, f"curr{n}_input": milliamperes}
    return files


def watts(root):
    return [(sensor.name, pytest.approx(sensor.watts())) for sensor in find_sensors(root)[0]]


def test_a_jetsons_total_is_not_added_to_its_parts(tmp_path):
    files = rails(("VDD_IN", 5000, 1200), ("VDD_CPU_GPU_CV", 5000, 200), ("VDD_SOC", 5000, 300))
    folder = tree(tmp_path, "bus/i2c/drivers/ina3221/1-0040/hwmon/hwmon3", **files)
    (tree(tmp_path, "class/hwmon") / "hwmon3").symlink_to(folder)
    assert watts(tmp_path) == [("INA3221 VDD_IN", 6.0)]


def test_rails_without_a_total_are_summed_and_old_jetpacks_give_milliwatts(tmp_path):
    tree(tmp_path, "agx/class/hwmon/hwmon1", **rails(("VDD_GPU_SOC", 20000, 100), ("VIN_SYS_5V0", 5000, 600)))
    tree(tmp_path, "agx/class/hwmon/hwmon2", **rails(("NC", 1, 1), ("VDDQ_VDD2_1V8AO", 5000, 100)))
    files = {"rail_name_0": "POM_5V_IN", "in_power0_input": 2500, "rail_name_1": "POM_5V_GPU", "in_power1_input": 40}
    tree(tmp_path, "nano/bus/i2c/drivers/ina3221x/6-0040/iio:device0", **files)
    assert watts(tmp_path / "agx") == [("INA3221 VDD_GPU_SOC+VIN_SYS_5V0", 5.0)]
    assert watts(tmp_path / "nano") == [("INA3221 POM_5V_IN", 2.5)]


@pytest.mark.parametrize("name", ["ina219", "ina226"])
def test_an_ina2xx_gives_microwatts_and_names_its_shunt(name, tmp_path):
    tree(tmp_path, "class/hwmon/hwmon0", name="cpu_thermal")
    tree(tmp_path, "class/hwmon/hwmon1", name=name, power1_input=3_250_000, shunt_resistor=10000)
    assert watts(tmp_path) == [(name.upper(), 3.25)] and "10 mOhm" in find_sensors(tmp_path)[0][0].omits


def test_rapl_wraps_and_counts_no_subzone_twice(tmp_path):
    zone = tree(tmp_path, "class/powercap/intel-rapl:0", name="package-0", energy_uj=9e6, max_energy_range_uj=1e7)
    tree(tmp_path, "class/powercap/intel-rapl:0:0", name="core")  # reading this would fail
    assert [sensor.name for sensor in find_sensors(tmp_path)[0]] == ["RAPL"]
    counters = EnergyCounters([zone], iter([0.0, 0.5]).__next__)
    counters()
    (zone / "energy_uj").write_text("2000000")
    assert counters() == 6.0
    (zone / "energy_uj").unlink()
    assert find_sensors(tmp_path) == ([], ["RAPL is there, but gives no reading."])


def test_a_pi_5_through_vcgencmd(tmp_path, monkeypatch):
    script = f'#!/bin/sh\nif [ "$1" = get_throttled ]; then echo throttled=0x50001; else echo "{PMIC}"; fi\n'
    (tree(tmp_path, "bin", vcgencmd=script) / "vcgencmd").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}/bin")
    run = subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *words, **options: run(*words, **options | {"timeout": PATIENCE_S}))
    assert watts(tmp_path) == [("Pi 5 PMIC rails", 1.33)]
    assert throttling(tmp_path) == ["under-voltage", "throttled since boot"]
    with pytest.raises(ValueError, match="whole"):
        pmic_watts(PMIC[:110])


def test_temperature_and_throttling_from_sysfs(tmp_path):
    assert temperature_c(tmp_path) is None
    tree(tmp_path, "class/thermal/thermal_zone0", type="cpu", temp=61500)
    tree(tmp_path, "class/thermal/thermal_zone1", type="cv0", temp="")
    tree(tmp_path, "class/thermal/cooling_device0", type="cpufreq-cpu0", cur_state=2)
    assert temperature_c(tmp_path) == 61.5 and throttling(tmp_path) == ["throttled"]


def test_an_orins_powered_down_zone_is_passed_over(tmp_path):
    tree(tmp_path, "class/thermal/thermal_zone0", type="cpu-thermal", temp=48000)
    asleep = tree(tmp_path, "class/thermal/thermal_zone1", type="cv0-thermal") / "temp"
    os.mkfifo(asleep)  # with a writer and no data, a read gives EAGAIN
    with open(asleep, "rb+", buffering=0):
        assert temperature_c(tmp_path) == 48


def test_energy_and_its_uncertainty():
    found = power_figures([2.0] * 8, [2.4] * 4 + [2.6] * 4, 10, 50)
    assert list(found.values()) == pytest.approx([2, 2.5, 50, 20, 20])
    assert power_figures([2.0] * 8, [2.5] * 3, 10, 50) is None


def test_sampling_yields_to_everything_else(clock):
    def priority():
        return os.getpriority(os.PRIO_PROCESS, threading.get_native_id())

    before = priority()
    seen = []
    with Sampler(Sensor("x", "", lambda: seen.append(priority()) or 1.0), 0.01):
        clock.wait_for(lambda: seen)
    assert seen[0] == 19 and priority() == before


@pytest.mark.parametrize("settings", [ControllerSettings(), ControllerSettings("vote", votes=5, vote_step_hops=1)])
def test_the_accumulation_delay_is_the_controllers(model, settings):
    controller = Controller(["idle", "go"], settings)
    hops = next(n for n in range(1, 99) if controller.update([0.0, 1.0]))
    delay = felt_delay(dataclasses.replace(model.metadata, controller=settings))
    assert delay["accumulation"] == pytest.approx(hops / 10) and delay["total"] > 1 + hops / 10


def test_with_a_sensor_and_without(clock, model_path, tmp_path):
    tree(tmp_path, "class/hwmon/hwmon1", name="ina226", power1_input=2_000_000)
    found = profile([model_path, model_path], 3, battery_wh=37, sys_root=tmp_path)
    text = "\n".join(profile_lines(found))
    assert (
        text.count("2.000 W") == 4
        and text.count("18.5 h") == 2
        and "leaves out whatever" in text
        and "EMULATED" in text
    )
    assert len(found["models"]) == 2
    for model in found["models"]:
        assert all(model["stages_us"][stage]["p50"] > 0 for stage in STAGES)
        assert model["missed_deadlines"] == model["lost_packets"] == 0
    text = "\n".join(profile_lines(profile([model_path], 0.5, sys_root=tmp_path / "none")))
    assert "No power sensor" in text and " W" not in text and "mJ" not in text
