"""A chain built from its transition rules."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qmodels import _checks as check

MAX_STATES = 2_000_000


@dataclass(frozen=True, eq=False)
class Chain:
    """The states of a finite continuous-time Markov chain, and its generator.

    Attributes
    ----------
    states : list
        The states, sorted.
    generator : scipy.sparse.csr_array
        Entry ``[i, j]`` is the rate from ``states[i]`` to ``states[j]``; rows sum to 0.

    Examples
    --------
    >>> chain = Chain.from_rules("up", lambda s: [("down", 1)] if s == "up" else [("up", 9)])
    >>> chain.states
    ['down', 'up']
    >>> chain.generator.toarray().tolist()
    [[-9.0, 9.0], [1.0, -1.0]]
    """

    states: list[Any]
    generator: sparse.csr_array

    @classmethod
    def from_rules(
        cls, start: Any, transitions: Callable[[Any], Iterable[tuple[Any, float]]]
    ) -> "Chain":
        """Find every state that can be reached from `start`, up to two million of them.

        Parameters
        ----------
        start : object
            A state. States can be anything that hashes and sorts, such as tuples.
        transitions : callable
            Takes a state and gives pairs of a next state and the rate of going there.

        Examples
        --------
        >>> Chain.from_rules(0, lambda n: [((n + 1) % 3, 1.0)]).states
        [0, 1, 2]
        """
        found, index, moves = [start], {start: 0}, []
        for i, state in enumerate(found):  # the list grows as we go
            for target, rate in transitions(state):
                if not 0 <= rate < np.inf:
                    check.non_negative(f"the rate from {state} to {target}", rate)
                if rate == 0 or target == state:
                    continue
                if target not in index:
                    index[target] = len(found)
                    found.append(target)
                    check.size("a chain built from rules", len(found), MAX_STATES)
                moves.append((i, index[target], rate))
        states = sorted(found)
        rank = np.argsort([index[state] for state in states])
        source, sink, rates = np.array(moves, dtype=float).reshape(-1, 3).T
        where = rank[source.astype(int)], rank[sink.astype(int)]
        off_diagonal = sparse.csr_array((rates, where), shape=(len(states),) * 2)
        return cls(states, (off_diagonal - sparse.diags_array(off_diagonal.sum(axis=1))).tocsr())
