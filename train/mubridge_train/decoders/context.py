"""What a training tells its decoder and selector, and how a class declares which parts it takes."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, TypedDict

from sklearn.base import BaseEstimator

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool


class DecoderContext(TypedDict, total=False):
    """The parameters of a decoder that the training sets, rather than the user.

    A field that is left out stays as it is, so each can be given once it is known.

    Attributes
    ----------
    rate_hz : float
        The sample rate of the board that the model is for.
    seed : int
        Seeds every random draw.
    pool : Pool or None
        Other people's data.
    progress : bool
        Whether slow steps show a progress bar.
    channels : sequence of str or None
        The names of the channels, in the order of the data.
    """

    rate_hz: float
    seed: int
    pool: Pool | None
    progress: bool
    channels: Sequence[str] | None


class ContextMixin:
    """Lets a scikit-learn estimator declare which fields of a context it takes.

    Attributes
    ----------
    context_fields : tuple of str
        The fields that the class takes, each of which is a parameter of its constructor. It is
        optional: a class that has its own constructor and no declaration takes the fields that its
        parameters are named after.
    paper_options : mapping
        The parameters that ``--preset paper`` sets: those whose default is not the paper's value.
        A subclass that declares none inherits those that its constructor has parameters for.
    """

    context_fields: ClassVar[tuple[str, ...]]
    paper_options: ClassVar[Mapping[str, object]] = {}

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls) and "paper_options" not in vars(cls):
            parameters = inspect.signature(cls.__init__).parameters
            cls.paper_options = {name: value for name, value in cls.paper_options.items() if name in parameters}

    def takes(self, field: str) -> bool:
        """Tell whether ``set_context`` sets a field on this estimator.

        Parameters
        ----------
        field : str
            A field of the context, such as ``"seed"``.

        Returns
        -------
        bool
            False if the estimator has no use for it.
        """
        return field in _fields_taken(self)

    @property
    def uses_pool(self) -> bool:
        """Whether it learns from a pool of other people when it is given one."""
        return self.takes("pool")


def apply_context(estimator: BaseEstimator, context: Mapping[str, object], kind: type) -> None:
    """Set the fields of a context that an estimator takes.

    Parameters
    ----------
    estimator : sklearn.base.BaseEstimator
        Changed in place.
    context : mapping
        The values.
    kind : type
        `DecoderContext` or ``SelectorContext``, which says what fields there are.

    Raises
    ------
    TypeError
        If ``context`` has a key that is not a field of ``kind``.
    """
    fields = list(kind.__annotations__)
    for field in context:
        if field not in fields:
            raise TypeError(f"{kind.__name__} has no field {field!r}. It has {', '.join(fields)}.")
    taken = _fields_taken(estimator)
    estimator.set_params(**{field: value for field, value in context.items() if field in taken})


def _fields_taken(estimator: BaseEstimator) -> Collection[str]:
    for ancestor in type(estimator).__mro__:
        own = vars(ancestor)
        if "context_fields" in own:
            return own["context_fields"]
        if "__init__" in own:  # a declaration further up describes another constructor
            break
    return estimator.get_params(deep=False).keys()
