"""How a caller watches a long job."""

from collections.abc import Callable, Iterable
from typing import Any

# It gets the items and their number, and yields the same items.
Progress = Callable[[Iterable[Any], int], Iterable[Any]]
