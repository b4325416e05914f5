"""Naming the outputs of a model that was trained somewhere else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from mubridge_edge.control.controller import IDLE
from mubridge_export.errors import ExportError


def class_names(classes: Sequence[str] | Mapping[Any, str], labels: Sequence[object]) -> list[str]:
    """Name each output of a model: by a mapping, else by spelling, else by position.

    Parameters
    ----------
    classes : sequence of str, or mapping
        The user's names, or a mapping from each label to its name. ``rest`` becomes ``idle``.
    labels : sequence
        The model's own labels, in the order of its outputs.

    Returns
    -------
    list of str
        A name for each label, in the same order.

    Raises
    ------
    ExportError
        If the names are not one for each label and distinct, or if a name given by position
        contradicts the text of its label.
    """
    if isinstance(classes, Mapping):
        names = [_standard(classes[label]) for label in labels if label in classes]
    else:
        names = _in_order([_standard(name) for name in classes], labels)
    if len(names) != len(labels) or len(set(names)) != len(names):
        raise ExportError(
            f"classes must give a distinct name to each of the model's {len(labels)} outputs; got {classes}."
        )
    return names


def _in_order(names: list[str], labels: Sequence[object]) -> list[str]:
    """scikit-learn sorts text labels, so their order is seldom the one that the user has in mind."""
    by_spelling = {name.lower(): name for name in names}
    if len(names) != len(labels) or len(by_spelling) != len(names):
        return names
    words = [_standard(label).lower() for label in labels]
    if set(words) == set(by_spelling):
        return [by_spelling[word] for word in words]
    for label, word, name in zip(labels, words, names, strict=True):
        meant = [spelling for spelling in by_spelling if spelling in word]
        if isinstance(label, str) and meant and name.lower() not in meant:
            raise ExportError(
                f"The model's label {str(label)!r} would be named {name!r}. "
                f"Give classes in the order of its labels: {', '.join(map(str, labels))}."
            )
    return names


def _standard(name: object) -> str:
    return IDLE if str(name).lower() in (IDLE, "rest") else str(name)
