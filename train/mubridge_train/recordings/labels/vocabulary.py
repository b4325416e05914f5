"""What the labels of the standard formats and data sets mean. It is all data: a new one is an entry in a table."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass
from typing import NamedTuple

from mubridge_train.recordings.recording import Recording


class Role(enum.Enum):
    """What an event says about the time that it covers.

    Attributes
    ----------
    CUE
        The person is asked for a command.
    SHAM
        The person is cued in the same way, and asked to do nothing.
    REST
        The time between cues.
    END
        The cue before it ends here.
    NOTE
        Nothing: a fixation cross, a beep, the start of a run.
    IGNORED
        It is neither a trial nor rest, like a cue whose class is withheld or left out.
    BAD
        The signal is unusable.
    REJECTED
        The whole trial is unusable, so its cue is not scored either.
    """

    CUE = "cue"
    SHAM = "sham"
    REST = "rest"
    END = "end"
    NOTE = "note"
    IGNORED = "ignored"
    BAD = "bad"
    REJECTED = "rejected"


class Meaning(NamedTuple):
    """What a label stands for.

    Attributes
    ----------
    role : Role
        What it says about its time.
    name : str, optional
        The class of a cue. None means the label itself.
    shown_briefly : bool
        Its stated duration is that of the picture on the screen, and the trial goes on after it.
    """

    role: Role
    name: str | None = None
    shown_briefly: bool = False


@dataclass(frozen=True)
class Vocabulary:
    """The labels of one format or data set.

    Parameters
    ----------
    meanings : dict of str to Meaning
        Keyed by a regular expression for the whole of a label's `spelling`. The first match counts.
    only_with : str, optional
        It applies only to a recording with a label that matches this.
    file_name : str, optional
        It applies only to a recording whose name holds a match of this.
    complete : bool
        It has every cue, so a label that it lacks is not taken for one.
    """

    meanings: dict[str, Meaning]
    only_with: str | None = None
    file_name: str | None = None
    complete: bool = False


_CUE = Meaning(Role.CUE)
_SHAM = Meaning(Role.SHAM)
_REST = Meaning(Role.REST)
_END = Meaning(Role.END)
_NOTE = Meaning(Role.NOTE)
_IGNORED = Meaning(Role.IGNORED)
_BAD = Meaning(Role.BAD)


def _graz_cue(name: str | None) -> Meaning:
    return Meaning(Role.CUE, name, shown_briefly=True)


# What MNE, our readers and `mubridge-edge record` write.
FILE_MARKS = Vocabulary(
    {
        r"bad.*": _BAD,
        r"(edge|boundary|newsegment).*": _NOTE,
        r"unlabelled.*|ignored?": _IGNORED,
        r"idle|rest|t0": _REST,
        r"sham": _SHAM,
    }
)

# OpenNeuro ds003810 (Peterson et al. 2020) shows its cue to rest under the code for the tongue.
GRASP_AGAINST_REST = Vocabulary(
    {r"770|ovtkgdfright": _graz_cue("grasp"), r"772|ovtkgdftongue": Meaning(Role.SHAM, shown_briefly=True)},
    file_name=r"task-MIvsRest",
)

# GDF's event codes, in decimal, and OpenViBE's codes and names. OpenViBE took over GDF's.
GDF_AND_OPENVIBE = Vocabulary(
    {
        r"769|ovtkgdfleft": _graz_cue("left"),
        r"770|ovtkgdfright": _graz_cue("right"),
        r"771|ovtkgdffoot": _graz_cue("feet"),
        r"772|ovtkgdftongue": _graz_cue("tongue"),
        r"774|ovtkgdfdown": _graz_cue("down"),
        r"780|ovtkgdfup": _graz_cue("up"),
        r"773|77[5-9]|ovtkgdfclass\d+": _graz_cue(None),
        r"783|ovtkgdfcueunknownundefined": Meaning(Role.IGNORED, shown_briefly=True),
        r"1023|ovtkgdfrejection": Meaning(Role.REJECTED),
        # The end of a trial. GDF marks the end of any event by adding 32768 to its code.
        r"800|33536|32774|ovtkgdfendoftrial|ovtkstimulationidtrialstop": _END,
        r"276|32777|ovtkstimulationidreststart": _REST,  # 276: idling with open eyes
        r"277|107[2-9]|108[01]": _IGNORED,  # closed eyes, and eye movements on request
        r"25[7-9]|26[0-6]|ovtkgdfartifact.*": _BAD,
        # The start of a trial, feedback, beep and cross, responses, the end of a session, a new run.
        r"768|78[12]|78[5-7]|89[78]|1010|327[6-9]\d|3328\d": _NOTE,
        r"ovtk(?!stimulationid(label|number)).*": _NOTE,  # those two are the experimenter's own
    },
    only_with=r"769|77[0-2]|774|78[03]|ovtkgdf(left|right|foot|tongue|down|up)",
    complete=True,
)
OPENVIBE_WITH_OWN_CUES = Vocabulary(GDF_AND_OPENVIBE.meanings, only_with=r"ovtk.*|32769")

# PhysioNet's T1 and T2 are other movements in other runs. Its BIDS copy names the task in the label.
PHYSIONET_ONE_FIST = Vocabulary(
    {r"t1": Meaning(Role.CUE, "left"), r"t2": Meaning(Role.CUE, "right")}, file_name=r"S\d{3}R(03|04|07|08|11|12)"
)
PHYSIONET_FISTS_OR_FEET = Vocabulary(
    {r"t1": Meaning(Role.CUE, "fists"), r"t2": Meaning(Role.CUE, "feet")}, file_name=r"S\d{3}R(05|06|09|10|13|14)"
)
PHYSIONET_IN_BIDS = Vocabulary(
    {
        r"(task[1-4]|base[12])t0": _REST,
        r"task[12]t1": Meaning(Role.CUE, "left"),
        r"task[12]t2": Meaning(Role.CUE, "right"),
        r"task[34]t1": Meaning(Role.CUE, "fists"),
        r"task[34]t2": Meaning(Role.CUE, "feet"),
    }
)

_START = r"(start(s|ed)?|begin|on|onset)"
_STOP = r"(end(s|ed)?|stop(ped)?|off|offset)"
_WHOLE = r"(session|experiment|exp|run|block|recording|calibration|baseline|data|acquisition)"
_TRIAL = r"(trial|task|imagery|mi|movement|cue)"
_BODY = r"(left|right|both)(hands?|fists?|arm|foot|leg)?|hands?|fists?|feet|foot|legs?|tongue|grasp"

# The words of BIDS's ``trial_type``, of marker streams and of label columns.
PLAIN_WORDS = Vocabulary(
    {
        rf"{_BODY}|t[12]": _CUE,
        r"resting(state)?|relax(ed|ation)?|baseline|neutral|none|nothing|no(movement|motion|task)|eyesopen": _REST,
        r"pause|break|blank|iti|inter(trial|stimulus)(interval)?": _REST,
        r"eyesclosed": _IGNORED,
        r"arti?[ei]facts?": _BAD,
        rf"{_WHOLE}({_START}|{_STOP})?\d*|({_START}|{_STOP})(of)?{_WHOLE}\d*": _NOTE,
        rf"({_TRIAL}|{_BODY}){_STOP}|{_STOP}(of)?({_TRIAL}|{_BODY})": _END,
        rf"(fixation(cross)?|cross|beep|feedback|ready|getready|prepare|preparation)({_START}|{_STOP})?": _NOTE,
        rf"trial{_START}|{_START}(of)?trial|(response|comment|syncon|syncoff).*|note": _NOTE,
    }
)

# A label column's value between the cues. Among epochs, 0 numbers a class.
ZERO = Vocabulary({r"0": _REST})

STOP_WORD = re.compile(
    r"(?<![a-z])(end|stop|off|offset)(?![a-z])|(?<=[a-z])(?-i:End|Stop|Offset|Off)",
    re.IGNORECASE,
)
"""A word in a label that may mark an end, as in ``pinch_end`` or ``cueOff`` but not ``extend``."""

START_WORD = re.compile(f"{_START}$")
"""The end of a `spelling` that marks a start."""

_STANDARD = (
    FILE_MARKS,
    GRASP_AGAINST_REST,
    GDF_AND_OPENVIBE,
    OPENVIBE_WITH_OWN_CUES,
    PHYSIONET_ONE_FIST,
    PHYSIONET_FISTS_OR_FEET,
    PHYSIONET_IN_BIDS,
)
_BRAINVISION_PREFIX = re.compile(r"^(stimulus)?s(?=\d{3,}$)")


def spelling(label: str) -> str:
    """Reduce a label to what the vocabularies match.

    Parameters
    ----------
    label : str
        As in the file, such as ``OVTK_GDF_Left`` or BrainVision's ``Stimulus/S769``.

    Returns
    -------
    str
        Its letters and digits in lower case: ``ovtkgdfleft``, or ``769``.
    """
    letters = re.sub(r"[\W_]", "", label.lower())
    return _BRAINVISION_PREFIX.sub("", letters)


def vocabularies_of(recording: Recording) -> list[Vocabulary]:
    """Find the vocabularies that apply to a recording.

    Parameters
    ----------
    recording : Recording
        Its name, format and labels are looked at.

    Returns
    -------
    list of Vocabulary
        In order of precedence.
    """
    spellings = {spelling(event.label) for event in recording.events}
    found = [vocabulary for vocabulary in _STANDARD if _applies(vocabulary, recording.name, spellings)]
    is_our_own = recording.in_pin_order and "idle" in spellings  # where every other word is a class
    if not is_our_own:
        found.append(PLAIN_WORDS)
    if recording.format != "epochs":
        found.append(ZERO)
    return found


def look_up(label: str, vocabularies: list[Vocabulary]) -> Meaning | None:
    """Find a label's meaning.

    Parameters
    ----------
    label : str
        As in the file.
    vocabularies : list of Vocabulary
        From `vocabularies_of`.

    Returns
    -------
    Meaning or None
        None if none of them has it.
    """
    key = spelling(label)
    for vocabulary in vocabularies:
        for pattern, meaning in vocabulary.meanings.items():
            if re.fullmatch(pattern, key):
                return meaning
    return None


def _applies(vocabulary: Vocabulary, name: str, spellings: set[str]) -> bool:
    if vocabulary.file_name and not re.search(vocabulary.file_name, name):
        return False
    return not vocabulary.only_with or any(re.fullmatch(vocabulary.only_with, key) for key in spellings)
