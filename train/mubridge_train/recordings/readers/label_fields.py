"""One label for each event, where a file describes its events by several fields.

The fields are the columns of an ``events.tsv``, or the channels or JSON keys of a marker stream.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

# The names under which labels are usually kept, the best first.
LABEL_FIELDS = (
    "trial_type",
    "label",
    "value",
    "event_type",
    "description",
    "class",
    "condition",
    "cue",
    "marker",
    "event",
    "type",
    "code",
)
MOST_CLASSES = 32  # a field with more different values numbers or measures something
SHORTEST_MEAN_STEP = 10  # samples; a channel that changes more often is a signal
LARGEST_CODE = 2**16  # OpenViBE's codes lie below it, and a railed channel's microvolts above

_NEVER_LABELS = re.compile(
    r"onset|offset|duration|latency|samples?|hed|channels?|rt|t|(.*_)?time(_?stamp)?s?"
    r"|(trial|block|run|session|subject)(_?(id|index|n|no|num|number))?|id|index"
)
# Labels that say what sort of event it is, and not which.
_GENERIC = re.compile(
    r"stim(ulus|uli|ulation)?|trial|cue|event|marker|trigger|status|task|(motor[ _]?)?imagery",
    re.IGNORECASE,
)


def field_name(title: str) -> str:
    """Spell the name of a field in one way.

    Parameters
    ----------
    title : str
        As a file or the user has it.

    Returns
    -------
    str
        In lower case, with ``_`` between words.
    """
    return re.sub(r"[\s-]+", "_", title.strip().lower())


def labels_from_fields(fields: Mapping[str, Sequence[str]], source: str, notes: list[str]) -> list[str]:
    """Label each event by the field that tells the trials apart.

    The best-named field is used. Where it is empty, or only says such a thing as ``stimulus``,
    another stands in.

    Parameters
    ----------
    fields : mapping of str to sequence of str
        For each field, by its `field_name`, the text of each event. Empty text is no value.
    source : str
        What the warnings call the file or stream.
    notes : list of str
        Warnings are appended to it, if there was a choice.

    Returns
    -------
    list of str
        A label for each event, which may be empty. No labels at all if no field can give any.
    """
    names = _ranked(fields)
    if not names:
        return []
    first = names[0]
    labels = list(fields[first])
    used = [first]
    passed_over = []
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, label in enumerate(labels):
        rows_of[label.lower().rstrip(".")].append(row)
    is_uniform = len(rows_of.keys() - {""}) == 1

    for label, rows in rows_of.items():
        for name in names[1:]:
            values = [fields[name][row] for row in rows]
            if _stands_in(label, is_uniform, name, values):
                for row, value in zip(rows, values, strict=True):
                    labels[row] = value or labels[row]
                used.append(name)
                break
            if name in LABEL_FIELDS and _tells_apart(values):
                passed_over.append(name)

    used = list(dict.fromkeys(used))
    if len(used) > 1:
        notes.append(
            f"{source}: where {first} does not tell the events apart, their labels were taken from "
            f"{' and '.join(used[1:])}. --label-column chooses one alone."
        )
    elif passed_over or (first not in LABEL_FIELDS and len(fields) > 1):
        others = ", ".join(dict.fromkeys(passed_over or names[1:]))
        instead = f", and not from {others}" if others else ""
        notes.append(f"{source}: the labels were taken from {first}{instead}. --label-column chooses another.")
    return labels


def _ranked(fields: Mapping[str, Sequence[str]]) -> list[str]:
    """The fields that could give labels: the well-named ones, then those whose values recur."""
    filled = [name for name, values in fields.items() if any(values)]
    known = [name for name in LABEL_FIELDS if name in filled]
    others = [name for name in filled if name not in known and not _NEVER_LABELS.fullmatch(name)]
    recurring = [name for name in others if _tells_apart(fields[name])]
    return (known + recurring) or others


def _tells_apart(values: Sequence[str]) -> bool:
    """Classes are few, and recur."""
    filled = [value for value in values if value]
    return 2 <= len(set(filled)) <= min(MOST_CLASSES, len(filled) // 2)


def _stands_in(label: str, is_uniform: bool, name: str, values: Sequence[str]) -> bool:
    """Whether the values of another field should replace a label that some events share."""
    n_values = len(set(values) - {""})
    is_known = name in LABEL_FIELDS
    if not label:
        return is_known and n_values > 0
    if _GENERIC.fullmatch(label):
        fewest = 1 if is_uniform and is_known else 2
        return fewest <= n_values <= MOST_CLASSES
    return is_uniform and is_known and _tells_apart(values)
