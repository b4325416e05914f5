"""The parts of a profile. They are plain dictionaries, printed as JSON under the same keys."""

from __future__ import annotations

from typing import TypedDict


class StageTimes(TypedDict):
    """The microseconds that one stage took in a hop.

    Attributes
    ----------
    p50, p99, worst : float
        The median, the 99th percentile and the longest, over the hops in which it ran.
    """

    p50: float
    p99: float
    worst: float


class LoopFigures(TypedDict):
    """What running the control loop cost.

    Attributes
    ----------
    emulated : bool
        Whether the board was an emulator.
    decisions : int
        How many hops were handled.
    missed_deadlines : int
        The hops that were not done before the next was due, or were never handled.
    lost_packets : int
        On the way from the board.
    cpu_share : float
        Of one core, from 0 to 1.
    peak_memory_mb : float
        The most that the process held in RAM.
    stages_us : dict of StageTimes
        For each of `probe.STAGES`; None for a stage that never ran.
    """

    emulated: bool
    decisions: int
    missed_deadlines: int
    lost_packets: int
    cpu_share: float
    peak_memory_mb: float
    stages_us: dict[str, StageTimes | None]


class Measurement(LoopFigures):
    """`LoopFigures`, and when they were taken, in seconds of `time.monotonic`.

    Attributes
    ----------
    ready_at : float
        When the model had been loaded and had passed its self-test.
    span : list of float
        When the loop started and ended.
    """

    ready_at: float
    span: list[float]


class FeltDelay(TypedDict):
    """The seconds from an intent to its command.

    Attributes
    ----------
    window : float
        Half the window, after which most of it holds the new signal.
    filter : float
        The delay of the model's filters.
    accumulation : float or None
        For the evidence to climb to its threshold; None for a model that can never fire.
    total : float or None
        The sum of these three estimates.
    held_out : float or None
        The measured median from cue to command, which includes the person's own reaction.
    """

    window: float
    filter: float
    accumulation: float | None
    total: float | None
    held_out: float | None


class PowerFigures(TypedDict):
    """What a power sensor read.

    Attributes
    ----------
    idle_w, running_w : float
        The means before any model ran, and while this one did.
    decision_mj : float
        The energy of one decision, over idle.
    decision_uncertainty_mj : float
        Two standard errors of the sampling. The sensor's own error comes on top.
    battery_hours : float or None
        An upper bound; None if no capacity was given.
    """

    idle_w: float
    running_w: float
    decision_mj: float
    decision_uncertainty_mj: float
    battery_hours: float | None


class ModelProfile(LoopFigures):
    """`LoopFigures`, and all else that was found for one model.

    Attributes
    ----------
    model : str
        Its path.
    size_bytes : int
        Of its file.
    hop_ms : float
        The time from one decision to the next.
    startup_s : float
        From the start of Python until the model was ready.
    felt_delay_s : FeltDelay
        What the wearer waits for.
    power : PowerFigures or None
        None without a sensor, or with too few readings.
    temperature_c : float or None
        Of the hottest thermal zone, after the run.
    """

    model: str
    size_bytes: int
    hop_ms: float
    startup_s: float
    felt_delay_s: FeltDelay
    power: PowerFigures | None
    temperature_c: float | None


class Machine(TypedDict):
    """Where a profile was taken. What the machine does not say is None.

    Attributes
    ----------
    hardware : str or None
        The name of the computer, or else of its processor.
    architecture : str
        Such as ``aarch64``.
    cores : int or None
        How many the system has.
    governor : str or None
        What sets the processor's clock.
    system : str
        The operating system and its release.
    python, numpy, onnxruntime, mubridge : str
        Their versions.
    """

    hardware: str | None
    architecture: str
    cores: int | None
    governor: str | None
    system: str
    python: str
    numpy: str
    onnxruntime: str
    mubridge: str


class SensorRecord(TypedDict):
    """The power sensor that was read.

    Attributes
    ----------
    name : str
        As ``--sensor`` takes it.
    omits : str
        What its watts leave out.
    """

    name: str
    omits: str


class Profile(TypedDict):
    """Everything that `mubridge-edge profile --json` prints.

    Attributes
    ----------
    machine : Machine
        The hardware and the versions.
    seconds : float
        How long each model ran.
    hand : str
        The rig file, or ``simulated``.
    sensor : SensorRecord or None
        None if there is none that can be read.
    sensor_notes : list of str
        About the sensors that were found and not used.
    throttling : list of str or None
        What slowed the processor; None if the machine does not say.
    models : list of ModelProfile
        In the order that they were given in.
    """

    machine: Machine
    seconds: float
    hand: str
    sensor: SensorRecord | None
    sensor_notes: list[str]
    throttling: list[str] | None
    models: list[ModelProfile]
