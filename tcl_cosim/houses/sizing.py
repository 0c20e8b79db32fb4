"""The rating of a unit that is sized for a design temperature."""

import numpy as np

from .keys import Houses
from .physics import Conditions, slope_factor, steady_load_kw
from .sides import MILD_C, sides_of

_INDOORS_C = {"cooling": 24.0, "heating": 21.0}
_SUN_W_M2 = {"cooling": 615.0, "heating": 0.0}
_STEP_KW = 0.5  # half a ton


def sized_kw(houses: Houses) -> float:
    """The rating for `design_c`. It does not follow the setpoint, as a real unit would not.

    With `auto`, a cold `design_c` sizes it for heating, and a warm one for cooling.
    """
    assert houses.design_c is not None
    own = sides_of(houses)[0 if houses.design_c < MILD_C else -1]
    design = Conditions(houses.design_c, _SUN_W_M2[own.mode], _INDOORS_C[own.mode])
    load_kw = own.sizing_factor * steady_load_kw(own, design, own.resistance_c_per_kw)
    per_kw = own.cop * slope_factor(own.capacity_slope_pct, houses.design_c, own.mode)
    return _STEP_KW * max(float(np.ceil(load_kw / per_kw / _STEP_KW - 1e-9)), 1)
