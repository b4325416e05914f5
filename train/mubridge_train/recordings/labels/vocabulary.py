"""What the labels of the standard formats and data sets mean. It is all data: a new one is an entry in a table."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass
from typing import NamedTuple

from mubridge_train.recordings.labels.patterns import SHORTEST_TRIAL_S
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
    is_a_state : bool
        Without a duration, it lasts until the next trial or rest.
    may_hold_imagery : bool
        It is a note if it is brief. If it lasts, the imagery may go on during it, and it is ignored.
    """

    role: Role
    name: str | None = None
    shown_briefly: bool = False
    is_a_state: bool = False
    may_hold_imagery: bool = False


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
_OTHER_STATE = Meaning(Role.IGNORED, is_a_state=True)
_FEEDBACK = Meaning(Role.NOTE, may_hold_imagery=True)
_BAD = Meaning(Role.BAD)


def _graz_cue(name: str | None) -> Meaning:
    return Meaning(Role.CUE, name, shown_briefly=True)


# What MNE, our readers and `mubridge-edge record` write.
FILE_MARKS = Vocabulary(
    {
        r"bad.*": _BAD,
        r"(edge|boundary|newsegment).*": _NOTE,
        r"unlabelled.*|ignored?": _IGNORED,
        r"idle(lookaround|talk)?|rest|t0": _REST,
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
        r"800|33536|32774|ovtkgdfendoftrial|ovtkstimulationidtrialstop": _END,
        r"276|32777|ovtkstimulationidreststart": _REST,  # 276: idling with open eyes
        r"277|107[2-9]|108[01]": _OTHER_STATE,  # closed eyes, and eye movements on request
        r"25[7-9]|26[0-6]|ovtkgdfartifact.*": _BAD,
        r"78[12]|ovtkgdffeedback.*": _FEEDBACK,
        # The start of a trial, beep and cross, responses, the end of a session, a new run.
        r"768|78[5-7]|89[78]|1010|327[6-9]\d|3328\d": _NOTE,
        r"ovtk(?!stimulationid(label|number)).*": _NOTE,  # those two are the experimenter's own
    },
    only_with=r"769|77[0-2]|774|78[03]|ovtkgdf(left|right|foot|tongue|down|up)",
    complete=True,
)
GDF_WITH_OWN_CUES = Vocabulary(GDF_AND_OPENVIBE.meanings, only_with=r"ovtk.*|768|786|3276[69]")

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
_WHOLE = r"(session|experiment|exp|run|block|recording|calibration|baseline|data|acquisition|calib)"
_TRIAL = r"(trial|task|imagery|mi|movement|cue)"
_RESTING = r"(idle|rest(ing)?|relax(ed|ation)?|baseline|neutral|none|nothing|no(movement|motion|task|action)|eyesopen)"
_PAUSE = r"(pause|wait|break|blank|iti|inter(trial|stimulus)(interval)?)"
_BODY = r"(left|right|both)(hands?|fists?|arm|foot|leg)?|hands?|fists?|feet|foot|legs?|tongue|grasp"

# The words of BIDS's ``trial_type``, of marker streams and of label columns.
PLAIN_WORDS = Vocabulary(
    {
        rf"{_BODY}|t[12]": _CUE,
        rf"({_RESTING}|{_PAUSE})(state|period|phase|{_START})?\d*": _REST,
        rf"({_RESTING}|{_PAUSE}){_STOP}": _NOTE,
        r"eyesclosed": _OTHER_STATE,
        r"arti?[ei]facts?": _BAD,
        rf"{_WHOLE}({_START}|{_STOP})?\d*|({_START}|{_STOP})(of)?{_WHOLE}\d*": _NOTE,
        rf"({_TRIAL}|{_BODY}){_STOP}|{_STOP}(of)?({_TRIAL}|{_BODY})": _END,
        r"feedback": _FEEDBACK,
        rf"(fix|fixation(cross)?|cross|beep|feedback|ready|getready|prepare|preparation)({_START}|{_STOP})?": _NOTE,
        rf"(prepare|prep|ready|instruction)({_BODY})": _NOTE,
        rf"{_TRIAL}{_START}|{_START}(of)?{_TRIAL}|(response|syncon|syncoff).*|comment|note": _NOTE,
    }
)

# A label column's value between the cues. Among epochs, 0 numbers a class.
ZERO = Vocabulary({r"0": _REST})

STOP_WORD = re.compile(
    r"(?<![a-z])(end|stop|off|offset)(?![a-z])|(?<=[a-z])(?-i:End|Stop|Offset|Off)",
    re.IGNORECASE,
)
"""A word in a label that may mark an end, as in ``pinch_end`` or ``cueOff`` but not ``extend``."""

_START_WORD = re.compile(f"{_START}$")
_GDF_END = 32768  # added to an event's code, it marks that event's end

_STANDARD = (
    FILE_MARKS,
    GRASP_AGAINST_REST,
    GDF_AND_OPENVIBE,
    GDF_WITH_OWN_CUES,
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


def known_meanings(recording: Recording) -> dict[str, Meaning]:
    """Look the labels of a recording up.

    Parameters
    ----------
    recording : Recording
        Its name, format and labels decide which vocabularies apply.

    Returns
    -------
    dict of str to Meaning
        For the labels that one of them has, and those that name the end of another label.
    """
    vocabularies = _vocabularies_of(recording)
    labels = {event.label for event in recording.events}
    found = {label: _look_up(label, vocabularies) for label in labels}
    by_stem = {_START_WORD.sub("", spelling(label)): label for label in labels}
    lasting = {event.label for event in recording.events if event.duration_s >= SHORTEST_TRIAL_S}
    meanings = {}
    for label, meaning in sorted(found.items()):
        ended = by_stem.get(_ended_stem(label) or "?")
        if meaning is not None:
            meanings[label] = _IGNORED if meaning.may_hold_imagery and label in lasting else meaning
        elif ended is not None:
            start = found[ended] or _CUE
            ends_a_cue = start.role is Role.CUE and not start.shown_briefly
            meanings[label] = _END if ends_a_cue else _NOTE
    return meanings


def has_all_its_cues(recording: Recording) -> bool:
    """Tell whether a recording's cues are those of a complete vocabulary.

    Parameters
    ----------
    recording : Recording
        As for `known_meanings`.

    Returns
    -------
    bool
        If so, no other label is a cue.
    """
    return any(vocabulary.complete for vocabulary in _vocabularies_of(recording))


def _vocabularies_of(recording: Recording) -> list[Vocabulary]:
    """In order of precedence."""
    spellings = {spelling(event.label) for event in recording.events}
    found = [vocabulary for vocabulary in _STANDARD if _applies(vocabulary, recording.name, spellings)]
    is_our_own = recording.in_pin_order and "idle" in spellings  # where every other word is a class
    if not is_our_own:
        found.append(PLAIN_WORDS)
    if recording.format != "epochs":
        found.append(ZERO)
    return found


def _look_up(label: str, vocabularies: list[Vocabulary]) -> Meaning | None:
    """By the whole label, and then by what follows its type, as in ``Stimulus/rest``."""
    for key in dict.fromkeys([spelling(label), spelling(label.rpartition("/")[2])]):
        for vocabulary in vocabularies:
            for pattern, meaning in vocabulary.meanings.items():
                if re.fullmatch(pattern, key):
                    return meaning
    return None


def _ended_stem(label: str) -> str | None:
    """The `spelling` of what a label may end: ``pinch`` for ``pinch_end``, and 1536 for 34304."""
    if re.fullmatch(r"\d{5}", label) and int(label) > _GDF_END:
        return str(int(label) - _GDF_END)
    stem, n_stop_words = STOP_WORD.subn("", label)
    return spelling(stem) if n_stop_words else None


def _applies(vocabulary: Vocabulary, name: str, spellings: set[str]) -> bool:
    if vocabulary.file_name and not re.search(vocabulary.file_name, name):
        return False
    return not vocabulary.only_with or any(re.fullmatch(vocabulary.only_with, key) for key in spellings)
