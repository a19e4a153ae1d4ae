"""One node of Algorithm 2. All that it holds and does depends on its regions, not on the network's size."""

from typing import Any

import numpy as np

from slsbook.control.designer import Designer
from slsbook.control.inference import Cutter, apply_cuts
from slsbook.control.messages import Kind, Message, Post
from slsbook.control.rivals import overhear
from slsbook.model.bounds import Bounds
from slsbook.model.network import Network
from slsbook.model.parameters import Groups
from slsbook.model.system import KNOWN
from slsbook.model.validate import Floats


class Node:
    """Node i. Its methods are the lines of Algorithm 2, in order; the network runs each on all nodes."""

    def __init__(
        self, index: int, groups: Groups, network: Network, bounds: Bounds, designer: Designer
    ) -> None:
        system, column = groups.system, designer.column
        self.index, self.designer = index, designer
        self.states, self.inputs = system._states_of[index], system._inputs_of[index]
        self._delay_to = {j: network.delay(j, index) for j in network.share[index]}
        self._rows_of = {j: np.flatnonzero(column.entry_node == j) for j in network.local[index]}
        driven = system._owner[np.concatenate([system._rows_driven_by[state] for state in self.states])]
        self._watchers = sorted({index, *driven.tolist()})

        # It tracks the parameters that its design depends on, and those that it hears about.
        heard = {g for j in network.receive[index] for g in groups.row_group[system._states_of[j]].tolist()}
        self.polytopes = {
            g: groups.prior[g] for g in sorted((heard | set(column.model.parameters)) - {KNOWN})
        }

        # A cut needs the neighbours' states of the step before. If they come late, so does the cut.
        self._cutter = Cutter(groups, bounds, index)
        needed = self._cutter.model.columns
        neighbours = sorted({index, *system._owner[needed].tolist()})
        self._lateness = max(0, *(network.delay(index, j) - 1 for j in neighbours))
        self._neighbours = neighbours
        held = np.concatenate([*(system._states_of[j] for j in neighbours), system.n + self.inputs])
        self._needed = np.argsort(held)[np.searchsorted(np.sort(held), needed)]
        self._measured: dict[int, dict[int, Floats]] = {}  # by step, then by node
        self._applied: dict[int, Floats] = {}

        # For each node whose response reaches here: this node's rows of it, and its δ_t, δ_{t−1}, ...
        self._designs: dict[int, Floats] = {}
        self._deltas: dict[int, Floats] = {}
        self.past: Floats = np.zeros((column.horizon, len(self.states)))  # its own δ_{t−1}, δ_{t−2}, ...

    def _send(self, post: Post, t: int, kind: Kind, j: int, content: Any, at_once: bool = False) -> None:
        post.send(Message(kind, self.index, j, t, t if at_once else t + self._delay_to[j], content))

    def measure(self, post: Post, t: int, y: Floats) -> None:
        """Tell the nodes that this one drives what it measures."""
        self._y = y
        for j in self._watchers:
            self._send(post, t, "measurement", j, y)

    def share_cuts(self, post: Post, t: int) -> None:
        """Form C^i from the latest transition that is known in full, and send it to S(i)."""
        for message in post.collect("measurement", self.index, t):
            self._measured.setdefault(message.sent, {})[message.sender] = message.content
        if (after := t - self._lateness) >= 1:
            states = self._measured.pop(after - 1)
            before = np.concatenate([*(states[j] for j in self._neighbours), self._applied.pop(after - 1)])
            cuts = self._cutter.cuts(before[self._needed], self._measured[after][self.index])
            for j in self._delay_to:
                self._send(post, t, "cuts", j, cuts)

    def learn(self, post: Post, t: int) -> None:
        """Intersect P^i with the cuts that arrive from R(i)."""
        for message in post.collect("cuts", self.index, t):
            apply_cuts(self.polytopes, message.content, t, self.index)
            overhear(self.designer, message.content)

    def share_design(self, post: Post, t: int) -> None:
        """Send each node of L(i) its rows. The first design needs no data, so all know it at once."""
        for j, rows in self._rows_of.items():
            self._send(post, t, "design", j, self.designer.decision.design[:, rows], at_once=t == 0)

    def estimate(self, post: Post, t: int) -> Floats:
        """δ^i_t = y^i_t − Σ_j Σ_k R^{i←j}(k + 1) δ^j_{t−k}, with what has arrived; send it to L(i)."""
        for message in post.collect("design", self.index, t):
            self._designs[message.sender] = message.content
        delta = self._y.copy()
        for j, design in self._designs.items():
            window = self._deltas.setdefault(j, np.zeros((len(design), design.shape[2])))
            window[1:], window[0] = window[:-1].copy(), 0
        self._receive_deltas(post, t)
        for j, design in self._designs.items():
            delta -= np.einsum("kij,kj->i", design[1:, : len(delta)], self._deltas[j][1:])
        self.past = np.vstack([delta, self.past[:-1]])
        for j in self._rows_of:
            self._send(post, t, "delta", j, delta)
        return delta

    def act(self, post: Post, t: int) -> Floats:
        """u^i_t = Σ_j Σ_k M^{i←j}(k + 1) δ^j_{t−k}."""
        self._receive_deltas(post, t)  # those of this step, from nodes with no delay
        u = np.zeros(len(self.inputs))
        for j, design in self._designs.items():
            u += np.einsum("kij,kj->i", design[:, len(self.states) :], self._deltas[j])
        self._applied[t] = u
        return u

    def _receive_deltas(self, post: Post, t: int) -> None:
        for message in post.collect("delta", self.index, t):
            window = self._deltas[message.sender]
            if t - message.sent < len(window):
                window[t - message.sent] = message.content
