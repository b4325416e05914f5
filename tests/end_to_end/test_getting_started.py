"""The page's own commands, with the emulator for the dongle and simavr for the Arduino."""

import re
import shlex

from checkout import ROOT
from commands import emulator, events, run
from mubridge_edge.setup.cues import grasp_schedule

TRIALS = 5
RUN_S = 33
SEEDS = [0, 1, 2, 0, 0, 3]  # one for each step


def test_the_getting_started_page_ends_in_pulses(clock, firmware_build, request, tmp_path):
    page = (ROOT / "docs" / "getting-started.md").read_text().replace("/dev/ttyUSB0", "tty")
    lines = re.findall(r"^mubridge(?:-edge)? (?:record|train|doctor|run) .*", page, re.M)
    steps = [shlex.split(line) for line in lines]
    assert [step[1] for step in steps] == ["doctor", "record", "record", "train", "doctor", "run"]
    for seed, step in zip(SEEDS, steps, strict=True):
        person = ["--seed", seed, "--trials", TRIALS]
        extra = {"record": person, "train": [], "doctor": ["--yes"], "run": ["--duration", RUN_S]}
        if "--rig" in step:  # plugged in no sooner, since every second of the chip must be simulated
            mcu = request.getfixturevalue("mcu")
            pulses_before = len(mcu.widths(1))
        with emulator(clock, tmp_path / "tty", "--simulate", "--task", "grasp", *person):
            result = run(*step, *extra[step[1]], cwd=tmp_path)
        assert result.returncode == 0, result.stdout + result.stderr
        if step[1] == "train":
            assert "SIMULATED" in result.stdout and "good enough to try" in result.stdout

    cues = [cue.label for cue in grasp_schedule(TRIALS, seed) if cue.onset_s < RUN_S - 3]
    assert cues.count("grasp") == 2 and "sham" in cues
    assert re.findall(r"command: (.*)", result.stdout) == ["grasp (fist)", "grasp (open)"]
    assert len(events(tmp_path / "run.jsonl", "command")) == 2
    assert pulses_before > 0 and max(mcu.widths(1)[pulses_before:]) > 1500
