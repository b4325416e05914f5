import itertools
import runpy

import gpiod
import pytest
import smbus2

from checkout import RIGS
from fake_devices import GpioChip, Pca9685Bus, PwmTree
from mubridge_bridge import Action, ActuatorError, SafetyLayer, WiredHand
from mubridge_bridge.memory import PositionMemory, default_path
from mubridge_bridge.outputs import lines, pwm
from mubridge_bridge.rig_file import parse_rig
from mubridge_bridge.wired_hand import make_safe
from mubridge_edge import cli
from mubridge_edge.setup.rig_check import check_rig

ORIN_STOP_OHMS = runpy.run_path(RIGS.parent / "draw.py")["ORIN_STOP_OHMS"]


class Machine:
    """Every chip of a Pi 4, a Pi 5 and an Orin at once, none of them numbered 0."""

    def __init__(self, folder, monkeypatch):
        labels = ["gpio-brcmstb", "pinctrl-rp1", "pinctrl-bcm2711", "tegra234-gpio"]
        self.chips = {label: GpioChip(label, names={"PQ.05": 105, "PQ.06": 106, "PY.04": 126}) for label in labels}
        self.pwm, self.bus, self.now = PwmTree(folder, ["other.pwm", "fe20c000.pwm", "32c0000.pwm"]), Pca9685Bus(), 0.0
        for number, chip in enumerate(self.chips.values()):
            (folder / f"gpiochip{number}").touch()
            chip.clock = lambda: self.now
        monkeypatch.setattr(lines, "CHIPS", f"{folder}/gpiochip*")
        monkeypatch.setattr(gpiod, "Chip", lambda path: self.chips[labels[int(path[-1])]])
        monkeypatch.setattr(smbus2, "SMBus", lambda number: self.bus.open(folder / "i2c"))
        monkeypatch.setattr(pwm, "ROOT", folder)
        monkeypatch.setattr(pwm, "write_attribute", self.pwm.write)
        monkeypatch.setattr(pwm, "time", self)
        self.pwm.clock = self.monotonic

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def open(self, name, old="", new=""):
        self.rig, self.wiring = parse_rig((RIGS / f"{name}.toml").read_text().replace(old, new))
        self.layer = SafetyLayer(
            self.rig, WiredHand.remembering(self.rig, self.wiring), clock=lambda: self.now, watchdog=False
        )
        return self.chips[self.wiring.gpio.chip]

    def do(self, command, seconds):
        self.layer.permit()
        allowed = self.layer.command(command)
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01002  # a timer is always a little late
            self.layer.permit()
            self.layer.tick()
        return allowed


@pytest.fixture
def machine(clock, tmp_path, monkeypatch):
    machine = Machine(tmp_path, monkeypatch)
    machine.bus.clock = clock.monotonic
    return machine


@pytest.mark.parametrize("name, enable, clock_hz", [("pi5-pca9685", 27, 25e6), ("orin-pca9685", 106, 27e6)])
def test_a_pca9685_gives_the_right_pulses(machine, name, enable, clock_hz):
    machine.bus.clock_hz = clock_hz
    chip = machine.open(name, "address = 0x40", f"clock_hz = {clock_hz}")
    assert chip.levels[enable] and not any(map(machine.bus.pulse_us, range(16)))  # high is off
    machine.do("right", 0.5)
    assert not chip.levels[enable] and machine.bus.pulse_us(1) == pytest.approx(1510, abs=15)
    machine.do("none", 1)
    assert [machine.bus.pulse_us(i) for i in range(6)] == pytest.approx([1700, 1898, 1898, 1898, 1898, 0], abs=3)
    assert machine.bus.period_us == pytest.approx(20000, rel=0.005)
    machine.layer.close()
    assert chip.levels[enable] and not chip.settings


@pytest.mark.parametrize("fault", ["power_on", "unplugged"])
def test_a_pca9685_that_fails_stops_the_motion_and_is_set_up_again(machine, fault):
    machine.open("pi5-pca9685")
    machine.do("right", 0.3)
    machine.bus.power_on()
    machine.bus.connected = fault == "power_on"
    machine.do("none", 0.05)
    assert machine.layer.reason.startswith("actuator error")
    machine.bus.connected = True
    machine.do("none", 1.2)
    assert machine.layer.reason is None and machine.bus.pulse_us(0) == 0
    machine.do("left", 1), machine.do("left", 1)  # the first opens, since a motion was cut short
    assert machine.bus.pulse_us(0) == pytest.approx(1600, abs=3)


@pytest.mark.parametrize("safe_state, enabled", [("hold", 1), ("release", 0)])
def test_kernel_pwm_on_the_controller_that_is_named(machine, safe_state, enabled):
    machine.open("pi4-pwm", 'safe_state = "hold"', f'safe_state = "{safe_state}"')
    assert machine.pwm.state("pwmchip1/pwm0")["enable"] == 0
    machine.do("right", 1.5)
    assert machine.pwm.state("pwmchip1/pwm0") == {"period": 20_000_000, "duty_cycle": 1_100_000, "enable": 1}
    machine.layer._hand.close()  # the process is killed, and the pulses go on
    make_safe(machine.rig, machine.wiring)
    assert machine.pwm.state("pwmchip1/pwm0") == {"period": 20_000_000, "duty_cycle": 1_100_000, "enable": enabled}


@pytest.mark.parametrize("open_us, closed_us", [(1900, 1100), (1020, 1995), (1130, 1930)])
def test_an_orins_coarse_pwm_never_leaves_the_travel(machine, open_us, closed_us):
    text = (RIGS / "pi4-pwm.toml").read_text().replace('"fe20c000.pwm"', '"32c0000.pwm"')
    machine.open(
        "pi4-pwm",
        (RIGS / "pi4-pwm.toml").read_text(),
        text.replace("1900", f"{open_us}").replace("1100", f"{closed_us}"),
    )
    machine.do("right", 2)
    machine.layer.end_command("right")
    machine.do("none", 2)
    low, high = sorted([open_us, closed_us])
    assert low <= min(machine.pwm.pulses_us) < low + 79 and high - 79 < max(machine.pwm.pulses_us) <= high


def test_a_travel_between_two_steps_is_refused(machine):
    text = (RIGS / "pi4-pwm.toml").read_text()
    with pytest.raises(ActuatorError, match="steps of 78 us"):
        machine.open("pi4-pwm", text, text.replace('"fe20c000.pwm"', '"32c0000.pwm"').replace("1100", "1890"))


def test_a_pca9685_rounds_into_the_travel(machine):
    machine.open("pi5-pca9685", "closed_us = 2000", "closed_us = 1997")
    machine.do("right", 1.5)
    assert 1897.3 - 4.9 < machine.bus.pulse_us(1) <= 1897.3


@pytest.mark.parametrize("ohms, status", [(ORIN_STOP_OHMS, "ok"), (10_000, "FAIL"), (None, "FAIL")])
def test_doctor_finds_an_orins_stop_button_that_goes_unseen(machine, ohms, status):
    chip = machine.chips["tegra234-gpio"]

    def person(question):
        if question.startswith("Press"):
            chip.break_contact(105, ohms)
        elif question.startswith("Release"):
            chip.apply(105, False)
        return not question.startswith("Move")

    assert [*check_rig(RIGS / "orin-pca9685.toml", None, person, True)][-2][:2] == ("emergency stop", status)


def test_a_gpiod_that_corrupts_memory_is_refused(machine, monkeypatch):
    monkeypatch.setattr(gpiod, "__version__", "2.2.0")
    with pytest.raises(ActuatorError, match=r"2\.3 or newer"):
        machine.open("pi5-motor")


def test_an_h_bridge_runs_for_its_stroke_and_never_both_ways(machine):
    chip = machine.open("pi5-motor")
    assert not any(chip.levels.values())
    machine.do("right", 2)
    assert chip.levels == {23: False, 24: False, 22: True, 27: True}
    machine.do("left", 0.5)
    machine.layer.withdraw("test")
    machine.do("none", 1)
    spans = [(later - earlier, levels) for (earlier, levels), (later, _) in itertools.pairwise(chip.history)]
    assert [sum(s for s, levels in spans if levels[line]) for line in (23, 24)] == pytest.approx([1.5, 0.5], abs=0.045)
    assert not any(levels[23] and levels[24] for _, levels in chip.history) and not chip.levels[24]


def run_time_s(chip, line, since_s=0.0):
    pairs = itertools.pairwise(chip.history)
    return sum(later - earlier for (earlier, levels), (later, _) in pairs if levels[line] and earlier >= since_s)


def tap_open(chip, line=5):
    chip.apply(line, False)
    chip.apply(line, True)


@pytest.mark.parametrize("state", ["running", "locked", "stopped"])
def test_the_open_button_on_a_line(machine, state):
    chip = machine.open("pi5-motor")
    chip.apply(5, True)
    machine.do("right", 2)
    machine.layer.lock() if state == "locked" else chip.apply(17, state == "stopped")
    machine.do("none", 0.1)
    tap_open(chip)
    machine.do("none", 2)
    assert run_time_s(chip, 24) == pytest.approx(1.5, abs=0.045) and not any(chip.levels[i] for i in (22, 23, 24))
    assert machine.layer.latched == (state == "stopped") and chip.settings[5].debounce_period.total_seconds() > 0.01


def test_a_motor_that_should_be_open_is_nudged_and_never_closed(machine):
    chip = machine.open("pi5-motor")
    for seconds in (1.5, 1.5 + 1.5 / 4):  # at first it could be anywhere
        machine.layer.open()
        machine.do("none", 2)
        assert run_time_s(chip, 24) == pytest.approx(seconds, abs=0.06) and run_time_s(chip, 23) == 0


@pytest.mark.parametrize("by_command", [False, True])
def test_opening_never_switches_a_released_joint_back_on(machine, by_command):
    chip = machine.open("pi5-motor", '"hold"', '"release"')
    machine.do("right", 2)
    machine.layer.withdraw("test")
    released_s = machine.now + 0.001
    machine.do("none", 0.1)
    machine.do("left", 0) if by_command else machine.layer.open()
    machine.do("none", 2)
    assert run_time_s(chip, 22, released_s) == 0 < run_time_s(chip, 24, released_s)


def test_a_typed_command_shares_the_services_memory(machine, own_folders, tmp_path, monkeypatch):
    machine.open("pi4-pwm")
    machine.do("right", 2)
    machine.layer.close()
    monkeypatch.delenv("STATE_DIRECTORY")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    for folder, found in ((tmp_path / "none", {}), (own_folders, {"gripper": 1})):
        monkeypatch.setattr("mubridge_bridge.memory.SERVICE_FOLDER", folder)
        assert PositionMemory(machine.wiring).positions == found


def test_a_dead_back_end_does_not_keep_the_others_closed(machine):
    servo = '[pca9685]\nbus = 1\n[joints.wrist]\ndriver = "pca9685"\nchannel = 0\nopen_us = 1000\nclosed_us = 2000\n'
    machine.open("pi5-motor", "[grips]", f"{servo}[grips]\nall = {{ hand = 1, wrist = 1 }}")
    machine.layer.rig.commands["all"] = Action("all")
    machine.do("all", 2)
    machine.bus.connected = False
    assert not machine.layer.open()
    machine.do("none", 2)
    assert machine.layer.positions == {"hand": 0, "lamp": 0, "wrist": 1} and "actuator error" in machine.layer.reason
    machine.bus.power_on()
    machine.bus.connected = True
    assert machine.layer.open()  # at once, though commands would wait
    machine.do("none", 1.5)
    assert machine.bus.pulse_us(0) == pytest.approx(1000, abs=5)


def test_an_h_bridge_and_a_servo_are_remembered_across_a_restart(machine):
    chip = machine.open("pi5-motor")
    machine.do("right", 0.9)
    machine.layer.close()
    machine.open("pi5-motor")
    restarted_s = machine.now
    machine.do("left", 2)
    assert run_time_s(chip, 24, restarted_s) == pytest.approx(0.9, abs=0.045)
    machine.layer.close()
    for text, first_us in (("", 1900), ("remember_positions = false\n", 1000)):
        machine.open("pi5-pca9685")
        machine.do("right", 1.2) if machine.layer.grip != "fist" else None
        machine.layer.close()
        machine.open("pi5-pca9685", "safe_state", f"{text}safe_state")
        machine.do("right", 0)
        assert machine.bus.pulse_us(1) == pytest.approx(first_us, abs=25)
        machine.layer.close()


@pytest.mark.parametrize(
    "content", ["", "[]", '{"format": 1, "positions": {"pwm 0": 7}}', '{"format": 2, "positions": {}}']
)
def test_a_damaged_memory_is_warned_of(machine, content):
    rig, wiring = parse_rig((RIGS / "pi4-pwm.toml").read_text())
    default_path(wiring).write_text(content)
    hand = WiredHand.remembering(rig, wiring)
    assert hand.known_positions == {} and "may jump" in hand.warnings[0]


def test_positions_reach_the_disk_without_a_clean_exit(clock, machine):
    machine.open("pi4-pwm")
    machine.do("right", 0.5)
    clock.wait_for(lambda: PositionMemory(machine.wiring).positions == machine.layer.positions)


def test_stop_opens_a_hand_that_has_no_run(clock, machine, monkeypatch):
    machine.open("pi4-pwm", "0.8", "9")
    machine.do("right", 0.5)
    machine.layer.close()
    monkeypatch.setattr(pwm, "time", clock)
    assert cli.main(["stop", "--rig", str(RIGS / "pi4-pwm.toml"), "--open"]) == 0
    assert machine.pwm.state("pwmchip1/pwm0")["duty_cycle"] == 1_900_000


def test_stop_turns_off_a_motor_that_a_killed_process_left_running(machine):
    chip = machine.open("pi5-motor")
    machine.do("right", 0.2)
    chip.release()
    assert chip.levels[23]
    make_safe(machine.rig, machine.wiring)
    assert not any(chip.levels.values())


@pytest.mark.parametrize("normally_open", [False, True])
def test_a_press_between_two_looks_still_latches(machine, normally_open):
    machine.chips["pinctrl-rp1"].levels[17] = normally_open
    chip = machine.open("pi5-motor", "line = 17", f"line = 17\nnormally_open = {str(normally_open).lower()}")
    assert machine.do("right", 0.2) and chip.levels[23]
    chip.apply(17, not normally_open)
    chip.apply(17, normally_open)
    assert not machine.do("right", 1) and not chip.levels[23]
    chip.apply(17, not normally_open)
    assert not machine.layer.reset()
    chip.apply(17, normally_open)
    assert machine.layer.reset() and machine.do("right", 0.1)


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("pi5-motor", "rp1", "rp2", "gpio.chip: no chip is labelled 'pinctrl-rp2'. This machine has: gpio-brcmstb"),
        ("pi5-motor", "line = 22", "line = 200", "has no line 200"),
        ("orin-pca9685", '"PQ.06"', "105", "used twice"),
        ("pi5-pca9685", "0x40", "0x41", "no PCA9685 answers at 0x41"),
        ("pi4-pwm", '"fe20c000.pwm"', '"x.pwm"', "pwm.device.*other.pwm, fe20c000.pwm"),
        ("pi4-pwm", "channel = 0", "channel = 2", "channels 0 to 1"),
    ],
)
def test_nothing_stands_in_for_a_missing_device_and_no_line_is_kept(machine, name, old, new, message):
    with pytest.raises(ActuatorError, match=message):
        machine.open(name, old, new)
    assert not any(chip.settings for chip in machine.chips.values())


def test_lines_in_use_are_refused(machine):
    machine.open("pi5-motor")
    with pytest.raises(ActuatorError, match="busy"):
        machine.open("pi5-motor")


@pytest.mark.parametrize("name", ["pi4-pwm", "pi5-pca9685"])
def test_a_second_process_cannot_switch_off_a_live_hand(machine, name):
    chip = machine.open(name)
    machine.do("right", 1)
    chip.release()  # as in a rig without lines, whose own lock would refuse it first
    with pytest.raises(ActuatorError, match="another mubridge process"):
        machine.open(name)
    assert machine.pwm.state("pwmchip1/pwm0")["enable"] if "pwm" in name else machine.bus.pulse_us(0)


def test_a_stop_that_fails_is_reported_and_tried_until_it_works(machine):
    chip, reasons = machine.open("pi5-motor"), []
    machine.layer._on_safe = reasons.append
    machine.do("right", 0.2)
    chip.set_values = lambda values: 1 / 0
    machine.layer.emergency_stop()
    machine.do("none", 1)
    assert chip.levels[23] and reasons == ["emergency stop", "actuator error: division by zero"]
    del chip.set_values
    machine.do("none", 0.15)
    assert not chip.levels[23] and machine.layer.latched
