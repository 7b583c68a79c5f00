"""The master equation of a small system, over all the partitions that it can reach."""

import itertools
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


def master(kernel, particles, t):
    """M0, M2 and the largest mass at t, and the means of t_half and t_merged."""
    n0, states, rates = len(particles), [tuple(sorted(particles))], Counter()
    index = {states[0]: 0}
    for row, state in enumerate(states):
        for a, b in itertools.combinations(range(len(state)), 2):
            rest = [mass for k, mass in enumerate(state) if k not in (a, b)]
            after = tuple(sorted([*rest, state[a] + state[b]]))
            if after not in index:
                index[after] = len(states)
                states.append(after)
            rates[row, index[after]] += (rate := kernel(state[a], state[b]) / n0)
            rates[row, row] -= rate
    shape = (len(states),) * 2
    matrix = sparse.csr_matrix((list(rates.values()), tuple(zip(*rates, strict=True))), shape)
    chance = expm_multiply(t * matrix.T, np.eye(len(states))[0])

    def wait(while_):
        kept = np.flatnonzero([while_(state) for state in states])
        return spsolve(-matrix[kept][:, kept].tocsc(), np.ones(kept.size))[0]

    return {
        "M0": chance @ [len(state) / n0 for state in states],
        "M2": chance @ [sum(m * m for m in state) / n0 for state in states],
        "largest": chance @ [state[-1] for state in states],
        "t_half": wait(lambda state: 2 * state[-1] < sum(state)),
        "t_merged": wait(lambda state: len(state) > 1),
    }
