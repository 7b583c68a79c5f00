"""The type of a progress callback, through which a caller watches a long loop.

Code that works through many items, such as the runs of a config, takes a `Progress` and loops over
`progress(items, count)` in place of `items`. The command line passes one that shows how far the
loop has got. So the lower packages report their progress without knowing of any terminal.
"""

from collections.abc import Callable, Iterable
from typing import Any

# The arguments are the items and their number. The callback must yield the same items in the same
# order. One that shows nothing is `lambda items, count: items`.
Progress = Callable[[Iterable[Any], int], Iterable[Any]]
