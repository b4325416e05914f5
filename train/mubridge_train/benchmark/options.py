"""Sharing one set of options out among several decoders or selectors."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mubridge_edge.errors import InputError
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.registry import DEFAULT_DECODER, make_decoder, make_selector

_Maker = Callable[..., Any]


def with_own_options(settings: TrainSettings) -> TrainSettings:
    """Drop the options that the decoder and the selector do not have.

    Parameters
    ----------
    settings : TrainSettings
        Without ``select``, no option of a selector is kept.

    Returns
    -------
    TrainSettings

    Raises
    ------
    InputError
        If a value that is kept is of the wrong kind.
    """
    model_options = _own(make_decoder, settings.model or DEFAULT_DECODER, settings.model_options)
    select_options = _own(make_selector, settings.select, settings.select_options) if settings.select else {}
    return dataclasses.replace(settings, model_options=model_options, select_options=select_options)


def check_options(settings: TrainSettings, decoders: Iterable[str], selectors: Iterable[str]) -> None:
    """Make sure that every option is of use to at least one method, and of the right kind for all that have it.

    Parameters
    ----------
    settings : TrainSettings
        Holds the options.
    decoders, selectors : iterable of str
        The names of the methods.

    Raises
    ------
    InputError
        Naming the option, and listing those that there are.
    """
    _check("decoder", make_decoder, sorted(set(decoders)), settings.model_options)
    _check("selector", make_selector, sorted(set(selectors)), settings.select_options)


def describe_options(settings: TrainSettings) -> str:
    """Say how a pipeline departs from its defaults.

    Parameters
    ----------
    settings : TrainSettings
        As `with_own_options` leaves them.

    Returns
    -------
    str
        Such as ``preset=paper head=forest select.population=10``; empty if it does not.
    """
    shared = {"preset": settings.preset, "fusion": settings.fusion, "step": settings.fusion_step_s}
    words = [f"{name}={value}" for name, value in shared.items() if value is not None]
    words += [f"{name}={value}" for name, value in settings.model_options.items()]
    words += [f"select.{name}={value}" for name, value in settings.select_options.items()]
    return " ".join(words)


def _own(make: _Maker, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    parameters = make(name).get_params(deep=False)
    own = {key: value for key, value in options.items() if key in parameters}
    make(name, **own)
    return own


def _check(kind: str, make: _Maker, names: Sequence[str], options: Mapping[str, Any]) -> None:
    used = {key for name in names for key in _own(make, name, options)}
    unused = [key for key in options if key not in used]
    if unused:
        offers = "".join(f" {name} has {', '.join(make(name).get_params(deep=False))}." for name in names)
        raise InputError(f"No {kind} here has the option {unused[0]!r}.{offers}")
