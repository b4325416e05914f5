"""The names behind ``--model`` and ``--select``. A method is one file and one line here, loaded when asked for."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Mapping
from typing import Any

from mubridge_edge.errors import InputError

DECODERS = {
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
SELECTORS = {
    "static": "selectors.static:StaticSelector",
    "ga": "selectors.genetic:GeneticSelector",
    "spea2": "selectors.spea2:Spea2Selector",
    "nlm": "selectors.nlm:NlmSelector",
    "fisher": "selectors.fisher:FisherSelector",
    "ccs": "selectors.voting:CcsSelector",
    "cnmf": "selectors.voting:CnmfSelector",
    "ics": "selectors.ics:IcsSelector",
}
NETWORKS = ("eegnet", "shallow")
DEFAULT_DECODER, DEFAULT_SELECTOR = "guided", "static"


def make_decoder(name: str, **options: Any) -> Any:
    """A new decoder. An option that it does not have is an error."""
    return _make("--model", DECODERS, name, options)


def make_selector(name: str, **options: Any) -> Any:
    """A new selector. An option that it does not have is an error."""
    return _make("--select", SELECTORS, name, options)


def offer(estimator: Any, **context: Any) -> Any:
    """Set those of the parameters that the estimator has."""
    known = estimator.get_params(deep=False)
    return estimator.set_params(**{key: value for key, value in context.items() if key in known})


def _make(flag: str, table: Mapping[str, str], name: str, options: Mapping[str, Any]) -> Any:
    if name not in table:
        close = "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(name, table, 1))
        raise InputError(f"{flag} must be one of {', '.join(table)}; got {name!r}.{close}")
    module, kind = table[name].split(":")
    estimator = getattr(importlib.import_module(f"mubridge_train.{module}"), kind)()
    defaults = estimator.get_params(deep=False)
    for key, value in options.items():
        if key not in defaults:
            raise InputError(f"{flag} {name} has no option {key!r}. It has {', '.join(defaults)}.")
        if not _same_kind(defaults[key], value):
            like = "no text" if defaults[key] is None else f"a value like {defaults[key]!r}"
            raise InputError(f"{flag} {name}: {key} takes {like}; got {value!r}.")
    return estimator.set_params(**options)


def _same_kind(default: Any, value: Any) -> bool:
    if isinstance(default, tuple):
        return (
            isinstance(value, tuple | list) and len(value) > 0 and all(_same_kind(default[0], item) for item in value)
        )
    if isinstance(default, float):
        return isinstance(value, int | float) and abs(value) < float("inf")
    return isinstance(value, type(default)) or (default is None and not isinstance(value, str))
