"""Progress bars."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def shown(items: Iterable[Item], title: str, enabled: bool, total: int | None = None) -> Iterable[Item]:
    """``items``, with a bar on stderr once they have taken a second."""
    return tqdm(items, title, total, leave=False, disable=not enabled, delay=1.0, mininterval=0.5)
