"""Naming the outputs of a model that was trained somewhere else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from mubridge_edge.control.controller import IDLE
from mubridge_export.errors import ExportError


def class_names(classes: Sequence[str] | Mapping[Any, str], labels: Sequence[Any]) -> list[str]:
    """A name for each of the model's ``labels``: by the mapping, else by spelling, else by position."""
    if isinstance(classes, Mapping):
        names = [_standard(classes[label]) for label in labels if label in classes]
    else:
        names = _in_order([_standard(name) for name in classes], labels)
    if len(names) != len(labels) or len(set(names)) != len(names):
        raise ExportError(
            f"classes must give a distinct name to each of the model's {len(labels)} outputs; got {classes}."
        )
    return names


def _in_order(names: list[str], labels: Sequence[Any]) -> list[str]:
    """scikit-learn sorts text labels, so their order is seldom the one that the user has in mind."""
    spelt, own = {name.lower(): name for name in names}, [_standard(label).lower() for label in labels]
    if len(names) != len(labels) or len(spelt) != len(names):
        return names
    if set(own) == set(spelt):
        return [spelt[label] for label in own]
    for label, word, name in zip(labels, own, names, strict=True):
        meant = [key for key in spelt if key in word]
        if isinstance(label, str) and meant and name.lower() not in meant:
            raise ExportError(
                f"The model's label {str(label)!r} would be named {name!r}. Give classes in the order of its labels: "
                f"{', '.join(map(str, labels))}."
            )
    return names


def _standard(name: Any) -> str:
    return IDLE if str(name).lower() in (IDLE, "rest") else str(name)
