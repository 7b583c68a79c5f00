"""A plain Gillespie for the power kernel: counts for small sizes, a list, two sum trees."""

import numba
import numpy as np

SMALL = 1024


@numba.njit(inline="always")
def _set(trees: np.ndarray, leaves: int, slot: int, light: float, heavy: float) -> None:
    node = leaves + slot
    trees[0, node], trees[1, node] = light, heavy
    while node > 1:
        node >>= 1
        trees[0, node] = trees[0, 2 * node] + trees[0, 2 * node + 1]
        trees[1, node] = trees[1, 2 * node] + trees[1, 2 * node + 1]


@numba.njit(inline="always")
def _draw(tree: np.ndarray, leaves: int, u: float) -> int:
    node, level = 1, u * tree[1]
    while node < leaves:
        node *= 2
        if level >= tree[node] and tree[node + 1] > 0:
            level -= tree[node]
            node += 1
    return node - leaves


@numba.njit
def half_time(mu: float, nu: float, n0: int, seed: int) -> tuple[float, int]:
    """From monomers until a particle holds half of the mass: that time, and the mergers made."""
    np.random.seed(seed)
    leaves = 1 << int(np.ceil(np.log2(SMALL + n0 // SMALL + 1)))
    trees, size, count = np.zeros((2, 2 * leaves)), np.arange(leaves), np.zeros(leaves, np.int64)
    light, heavy = size**mu, size**nu
    free, unused = np.arange(leaves - 1, SMALL - 1, -1), leaves - SMALL
    count[1], t, mergers = n0, 0.0, 0
    _set(trees, leaves, 1, n0, n0)
    while True:
        t += np.random.exponential(2 * n0 / (trees[0, 1] * trees[1, 1]))
        a, b = (
            _draw(trees[0], leaves, np.random.random()),
            _draw(trees[1], leaves, np.random.random()),
        )
        if a == b and np.random.random() * count[a] < 1:  # the same particle twice
            continue
        slot = product = size[a] + size[b]
        for k in (a, b):
            count[k] -= 1
            _set(trees, leaves, k, count[k] * light[k], count[k] * heavy[k])
            if k >= SMALL:
                free[unused], unused = k, unused + 1
        if product >= SMALL:
            slot, unused = free[unused - 1], unused - 1
            size[slot], light[slot], heavy[slot] = product, product**mu, product**nu
        count[slot], mergers = count[slot] + 1, mergers + 1
        _set(trees, leaves, slot, count[slot] * light[slot], count[slot] * heavy[slot])
        if 2 * product >= n0:
            return t, mergers
