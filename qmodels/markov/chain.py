"""A chain built from its transition rules."""

import reprlib
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qmodels import _checks as check
from qmodels.markov.generator import MAX_NONZEROS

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
        """Find every state that can be reached from `start`.

        The search stops with :class:`ModelTooLargeError` on passing 2 million states or 16 million
        transitions.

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
        if not callable(transitions):
            raise TypeError(f"transitions must be a function, got {reprlib.repr(transitions)}")
        try:
            found, index = [start], {start: 0}
        except TypeError:
            raise TypeError(f"start must be hashable, got {reprlib.repr(start)}") from None
        sources, targets, rates = array("i"), array("i"), array("d")
        for i, state in enumerate(found):  # the list grows as we go
            for target, rate in _moves(state, transitions):
                if target not in index:
                    index[target] = len(found)
                    found.append(target)
                sources.append(i)
                targets.append(index[target])
                rates.append(rate)
                if len(found) > MAX_STATES or len(rates) > MAX_NONZEROS:
                    check.size("a chain built from rules", len(found), MAX_STATES)
                    check.size("a chain built from rules", len(rates), MAX_NONZEROS, "transitions")
        try:
            states = sorted(found)
        except TypeError:
            raise TypeError(f"the states must be sortable, got {reprlib.repr(found)}") from None
        rank = np.argsort([index[state] for state in states])
        where = rank[np.asarray(sources)], rank[np.asarray(targets)]
        moves = sparse.csr_array((np.asarray(rates), where), shape=(len(states),) * 2)
        with np.errstate(over="ignore"):
            totals = moves.sum(axis=1)
        if np.isinf(totals).any():
            state = states[totals.argmax()]
            raise ValueError(f"the rates from {state} must have a finite sum, got inf")
        return cls(states, (moves - sparse.diags_array(totals)).tocsr())


def _moves(state: Any, transitions: Callable[[Any], Any]) -> Iterator[tuple[Any, float]]:
    """Check what the rules give for one state, and yield the moves that change it."""
    given = transitions(state)
    for move in given if np.iterable(given) else [given]:
        try:
            target, rate = move
            hash(target)
        except (TypeError, ValueError):
            raise TypeError(
                f"transitions({state!r}) must give pairs of a hashable state and a rate, "
                f"got {reprlib.repr(move)}"
            ) from None
        if not (isinstance(rate, float | int) and 0 <= rate < 1e308):
            rate = check.non_negative(f"the rate from {state} to {target}", rate)
        if rate and target != state:
            yield target, rate
