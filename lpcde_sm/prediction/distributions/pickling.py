"""What a distribution's pickle holds: plain arrays, and none of the classes that work on them."""

from typing import Any

import numpy as np

from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.prediction.distributions.mixtures import Mixtures, Restoring
from lpcde_sm.prediction.distributions.piecewise import Piecewise, peak_noise
from lpcde_sm.smoothing.windows import Profile

State = dict[str, Any]


def encode_restoring(restoring: Restoring | None) -> State | None:
    """Describe the way back from residuals."""
    return vars(restoring) | {"transform": tuple(restoring.transform)} if restoring else None


def decode_restoring(state: State | None) -> Restoring | None:
    """Rebuild the way back from residuals."""
    return (
        Restoring(LocationScale(*state["transform"]), state["bounds"], state["caps"])
        if state
        else None
    )


def encode_row(row: Mixtures) -> State:
    """Describe a single distribution."""
    return {"parts": vars(row.parts), "restoring": encode_restoring(row.restoring)}


def decode_row(state: State) -> Mixtures:
    """Rebuild a single distribution, of this release or of an earlier one."""
    if "parts" in state:
        return Mixtures.one(Piecewise(**state["parts"]), decode_restoring(state["restoring"]))
    nodes = state["_nodes"]
    density = state["_density"]
    step = state.get("_step", 0.0)
    noise = np.full(len(nodes), state["_noise"])
    if not step:
        noise = peak_noise(nodes, density, state["_noise"], state.get("_profile", Profile(1.0)))
    parts = Piecewise.of(nodes, density, noise, state["mass_points"], state.get("_heaps", ()), step)
    return Mixtures.one(parts)
