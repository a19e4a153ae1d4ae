"""What is known about the disturbance and the measurement noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slsbook.errors import InputError
from slsbook.model import validate
from slsbook.model.validate import Floats

NORMS = ("l1", "linf")


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each node j has ‖w^j‖ <= `disturbance` and ‖v^j‖ <= `noise` at every step.

    Attributes
    ----------
    disturbance, noise : float or one float per node
    norm : {"linf", "l1"}
        The norm within a node. ``"linf"`` bounds each entry.
    """

    disturbance: Any
    noise: Any = 0.0
    norm: str = "linf"

    def __post_init__(self) -> None:
        validate.choice("disturbance_norm", self.norm, NORMS)
        for key in ("disturbance", "noise"):
            object.__setattr__(self, key, validate.array(f"{key}_bound", getattr(self, key), low=0))

    def per_node(self, nodes: int) -> tuple[Floats, Floats]:
        """The disturbance and noise bounds as two arrays of length `nodes`."""
        for key in ("disturbance", "noise"):
            if getattr(self, key).shape not in ((), (nodes,)):
                raise InputError(f"{key}_bound must be one number, or one for each of the {nodes} nodes")
        return np.broadcast_to(self.disturbance, nodes), np.broadcast_to(self.noise, nodes)
