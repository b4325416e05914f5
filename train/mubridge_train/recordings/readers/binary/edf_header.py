"""EDF and BDF headers: checked before MNE allocates by them, and read for what it drops."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_edge.setup.bdf import SIMULATED
from mubridge_train.recordings.readers.options import MAX_CHANNELS

# A header has one block about the file, then as many bytes again for each signal.
_BLOCK_BYTES = 256
_RECORDING = slice(88, 168)
_RESERVED = slice(192, 236)
_N_RECORDS = slice(236, 244)
_N_SIGNALS = slice(252, 256)

# Fields about each signal: the total width of the fields before it, and its own width, in bytes.
_LABEL = (0, 16)
_UNIT = (96, 8)
_SAMPLES_A_RECORD = (216, 8)


@dataclass(frozen=True)
class EdfHeader:
    """What MNE does not pass on from the header of an EDF or BDF file.

    Parameters
    ----------
    records_claimed : int
        The number of data records that the header states.
    records_held : int
        The number of whole records that the file has room for.
    units : dict of str to str
        The unit of each signal by its label, as the file spells them.
    recording : list of str
        The words of the field that describes the recording.
    discontinuous : bool
        True if there may be pauses between the records.
    units_in_order : list of str
        The unit of each signal in turn, since labels need not be unique.
    """

    records_claimed: int
    records_held: int
    units: dict[str, str]
    recording: list[str]
    discontinuous: bool
    units_in_order: list[str]

    @property
    def simulated(self) -> bool:
        """Whether the file says that its signal was simulated."""
        return SIMULATED in self.recording

    @property
    def from_openbci(self) -> bool:
        """Whether ``mubridge-edge record`` or the OpenBCI GUI wrote it, with the pins in order."""
        after_the_date = self.recording[2:]
        from_recorder = after_the_date in (["X", "X", "OpenBCI"], ["X", "X", SIMULATED])
        return from_recorder or "Accel X" in self.units

    @property
    def warnings(self) -> list[str]:
        """What the header shows to be wrong with the file, as sentences for the user."""
        warnings = []
        if self.records_claimed > self.records_held:
            warnings.append(
                f"The header claims {self.records_claimed} records but the file holds {self.records_held}: "
                "it is cut short."
            )
        if self.discontinuous:
            warnings.append("The file is marked as discontinuous. If it has pauses, events after them are misplaced.")
        if "Accel X" in self.units and "EEG 1" in self.units:
            warnings.append(
                "The OpenBCI GUI wrote this BDF. "
                "Its v5 and v6 store amplitudes 44.7 times too small and v4.2.0 corrupts them, "
                "so prefer the text file of the same recording."
            )
        return warnings


def read_edf_header(file: Path, sample_bytes: int) -> EdfHeader:
    """Read the header of an EDF or BDF file, and check it against the size of the file.

    Parameters
    ----------
    file : Path
        The recording.
    sample_bytes : int
        2 for EDF, 3 for BDF.

    Returns
    -------
    EdfHeader
        Of a file that holds at least one whole record.

    Raises
    ------
    InputError
        If the header is damaged, or no whole record follows it.
    """
    with open(file, "rb") as handle:
        fixed = handle.read(_BLOCK_BYTES).decode("latin-1")
        try:
            records_claimed = int(fixed[_N_RECORDS])
            n_signals = int(fixed[_N_SIGNALS])
            n_blocks = min(max(n_signals, 0), MAX_CHANNELS + 1)
            signals = handle.read(_BLOCK_BYTES * n_blocks).decode("latin-1")
            lengths = [int(text) for text in _field(signals, n_signals, *_SAMPLES_A_RECORD)]
        except ValueError as error:
            raise InputError(f"{file.name} has a damaged or incomplete header.") from error
    data_bytes = file.stat().st_size - _BLOCK_BYTES * (n_signals + 1)
    records_held = data_bytes // max(sum(lengths) * sample_bytes, 1)
    if records_held < 1 or min(lengths, default=0) < 1:
        raise InputError(
            f"{file.name} is cut short: it does not hold one whole record of the size that its header claims."
        )
    labels = _field(signals, n_signals, *_LABEL)
    units = _field(signals, n_signals, *_UNIT)
    return EdfHeader(
        records_claimed=records_claimed,
        records_held=records_held,
        units={label.strip(): unit.strip(" \0") for label, unit in zip(labels, units, strict=True)},
        recording=fixed[_RECORDING].split(),
        discontinuous=fixed[_RESERVED].startswith(("EDF+D", "BDF+D")),
        units_in_order=units,
    )


def _field(signals: str, n_signals: int, bytes_before: int, width: int) -> list[str]:
    """One field of every signal. The header stores them field by field, not signal by signal."""
    starts = [bytes_before * n_signals + width * index for index in range(n_signals)]
    return [signals[start : start + width] for start in starts]
