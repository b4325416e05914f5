"""Progress bars."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def shown(items: Iterable[Item], title: str, enabled: bool, total: int | None = None) -> Iterable[Item]:
    """Show a bar on stderr while items are consumed, once they have taken a second.

    Parameters
    ----------
    items : iterable
        The steps of the work.
    title : str
        Shown before the bar.
    enabled : bool
        If false, nothing is shown.
    total : int, optional
        How many items to expect, if ``items`` has no length.

    Returns
    -------
    iterable
        The same items.
    """
    return tqdm(items, title, total, leave=False, disable=not enabled, delay=1.0, mininterval=0.5)
