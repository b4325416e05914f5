"""The names behind ``--model`` and ``--select``.

A built-in method is one file and one line here, and is imported only when it is asked for. A class
of your own gets a name from `register_decoder` or `register_selector`.
"""

from __future__ import annotations

import difflib
import importlib
import inspect
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mubridge_edge.errors import InputError

if TYPE_CHECKING:  # every command reads the tables, and must not wait for scikit-learn
    from mubridge_train.decoders.base import Decoder
    from mubridge_train.selectors.base import Selector

DECODERS: dict[str, str | type] = {
    "guided": "decoders.guided:GuidedDecoder",
    "csp": "decoders.csp:CspDecoder",
    "tfpo": "decoders.tfpo:TfpoDecoder",
    "fbcsp": "decoders.fbcsp:FbcspDecoder",
    "rcsp": "decoders.rcsp:RcspDecoder",
    "sparse": "decoders.sparse:SparseDecoder",
    "bandpower": "decoders.bandpower:BandPowerDecoder",
    "haar": "decoders.haar:HaarDecoder",
    "riemann": "decoders.riemann:RiemannDecoder",
    "eegnet": "decoders.network:EegNetDecoder",
    "shallow": "decoders.network:ShallowDecoder",
}
"""Each decoder: ``module:Class`` within this package, or a class that was registered."""

SELECTORS: dict[str, str | type] = {
    "static": "selectors.static:StaticSelector",
    "riemann": "selectors.riemann:RiemannSelector",
    "ga": "selectors.genetic:GeneticSelector",
    "spea2": "selectors.spea2:Spea2Selector",
    "nlm": "selectors.nlm:NlmSelector",
    "fisher": "selectors.fisher:FisherSelector",
    "ccs": "selectors.voting:CcsSelector",
    "cnmf": "selectors.voting:CnmfSelector",
    "ics": "selectors.ics:IcsSelector",
}
"""Each selector, in the same form."""

NETWORKS = ("eegnet", "shallow")
"""The built-in decoders that need PyTorch."""

PRESETS = ("paper",)
"""The names behind ``--preset``."""

DEFAULT_DECODER = "guided"
DEFAULT_SELECTOR = "static"
"""For a decoder that declares no ``default_selector`` of its own."""


def make_decoder(name: str, *, preset: str | None = None, **options: Any) -> Decoder:
    """Make an unfitted decoder by its name.

    Parameters
    ----------
    name : str
        ``guided``, ``csp``, ``tfpo``, ``fbcsp``, ``rcsp``, ``sparse``, ``bandpower``, ``haar``,
        ``riemann``, ``eegnet``, ``shallow``, or a name given to `register_decoder`.
    preset : {"paper"}, optional
        Start from the values of the method's paper instead of the defaults.
    **options
        Parameters of that decoder's class.

    Returns
    -------
    Decoder
        A new one.

    Raises
    ------
    InputError
        If the name or an option is unknown, or a value is not of the kind of its default.
    ModuleNotFoundError
        For a network, if PyTorch (the ``cnn`` extra) is not installed.
    """
    return _make("--model", DECODERS, name, options, preset)


def make_selector(name: str, *, preset: str | None = None, **options: Any) -> Selector:
    """Make an unfitted channel selector by its name.

    Parameters
    ----------
    name : str
        ``static``, ``riemann``, ``ga``, ``spea2``, ``nlm``, ``fisher``, ``ccs``, ``cnmf``, ``ics``, or
        a name given to `register_selector`.
    preset : {"paper"}, optional
        Start from the values of the method's paper instead of the defaults.
    **options
        Parameters of that selector's class.

    Returns
    -------
    Selector
        A new one.

    Raises
    ------
    InputError
        If the name or an option is unknown, or a value is not of the kind of its default.
    """
    return _make("--select", SELECTORS, name, options, preset)


def with_preset(options: Mapping[str, Any], preset: str | None) -> dict[str, Any]:
    """Join a preset to a user's options, for `make_decoder` or `make_selector`.

    Parameters
    ----------
    options : mapping
        They may name a preset themselves.
    preset : str or None
        The one to use if they do not.

    Returns
    -------
    dict
        Keyword arguments.
    """
    return {"preset": preset, **options}


def register_decoder(name: str, cls: type[Decoder]) -> None:
    """Name a decoder of your own, for ``TrainSettings(model=name)`` and `make_decoder`.

    The name is known in this Python process only. The model file that comes out runs anywhere,
    without the class.

    Parameters
    ----------
    name : str
        A name that no other decoder has. The same class may be registered again after it was
        redefined, as happens in a notebook.
    cls : type
        A subclass of `Decoder` whose parameters all have defaults.

    Raises
    ------
    InputError
        If the name is taken, or ``cls`` is not such a class.
    """
    from mubridge_train.decoders.base import Decoder

    _register(DECODERS, name, cls, Decoder)


def register_selector(name: str, cls: type[Selector]) -> None:
    """Name a selector of your own, for ``TrainSettings(select=name)`` and `make_selector`.

    The name is known in this Python process only.

    Parameters
    ----------
    name : str
        A name that no other selector has. The same class may be registered again after it was
        redefined, as happens in a notebook.
    cls : type
        A subclass of `Selector` whose parameters all have defaults.

    Raises
    ------
    InputError
        If the name is taken, or ``cls`` is not such a class.
    """
    from mubridge_train.selectors.base import Selector

    if name == "given":
        raise InputError("The name 'given' is taken: it marks channels that were not selected. Choose another.")
    _register(SELECTORS, name, cls, Selector)


def offer(estimator: Any, **context: Any) -> Any:
    """Set those of the given parameters that an estimator has.

    Prefer the ``set_context`` method of a decoder or selector, which refuses a misspelt name.

    Parameters
    ----------
    estimator : sklearn.base.BaseEstimator
        Changed in place.
    **context
        Values by parameter name. Names that the estimator lacks are ignored.

    Returns
    -------
    sklearn.base.BaseEstimator
        The same estimator.
    """
    known = estimator.get_params(deep=False)
    return estimator.set_params(**{key: value for key, value in context.items() if key in known})


def _register(table: dict[str, str | type], name: str, cls: type, base: type) -> None:
    kind = base.__name__.lower()
    if not isinstance(name, str) or not name:
        raise InputError(f"A {kind}'s name must be some text; got {name!r}.")
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise InputError(f"The {kind} {name!r} must be a subclass of {base.__name__}; got {cls!r}.")
    try:
        inspect.signature(cls).bind()
    except TypeError as error:
        raise InputError(f"Every parameter of {cls.__name__} needs a default ({error}).") from error
    if name in table and not _is_redefinition(cls, table[name]):
        raise InputError(f"There is already a {kind} named {name!r}. Choose another name.")
    table[name] = cls


def _is_redefinition(cls: type, entry: str | type) -> bool:
    if isinstance(entry, str):
        return False
    return cls.__module__ == entry.__module__ and cls.__qualname__ == entry.__qualname__


def _make(flag: str, table: Mapping[str, str | type], name: str, options: Mapping[str, Any], preset: str | None) -> Any:
    if name not in table:
        matches = difflib.get_close_matches(name, table, 1)
        hint = f" Did you mean {matches[0]}?" if matches else ""
        raise InputError(f"{flag} must be one of {', '.join(table)}; got {name!r}.{hint}")
    estimator = _load(table[name])()
    defaults = estimator.get_params(deep=False)
    if preset is not None and "preset" in defaults:  # a class from elsewhere has its own use for the word
        options = {"preset": preset, **options}
        preset = None
    if preset not in (None, *PRESETS):
        raise InputError(f"--preset must be one of {', '.join(PRESETS)}; got {preset!r}.")
    for key, value in options.items():
        if key not in defaults:
            raise InputError(f"{flag} {name} has no option {key!r}. It has {', '.join(defaults)}.")
        if not _same_kind(defaults[key], value):
            like = "no text" if defaults[key] is None else f"a value like {defaults[key]!r}"
            raise InputError(f"{flag} {name}: {key} takes {like}; got {value!r}.")
    if preset:
        estimator.set_params(**estimator.paper_options)
    return estimator.set_params(**options)


def _load(entry: str | type) -> type:
    if not isinstance(entry, str):
        return entry
    module, class_name = entry.split(":")
    return getattr(importlib.import_module(f"mubridge_train.{module}"), class_name)


def _same_kind(default: object, value: object) -> bool:
    if default is None:
        return not isinstance(value, str)
    if isinstance(default, tuple):
        if not isinstance(value, tuple | list) or not value:
            return False
        return not default or all(_same_kind(default[0], item) for item in value)
    if isinstance(default, float):
        return isinstance(value, int | float) and abs(value) < math.inf
    return isinstance(value, type(default))
