"""Other people's calculations, to compare with."""

import numpy as np
import pandas as pd
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
from transformer_thermal_model.transformer import DistributionTransformer, PowerTransformer


def peers_hot_spot_c(loading_pct, t_amb_c, minutes, large):
    """At the end of each step. Exponents and time constants are the package's own defaults."""
    ratio, oil_k, gradient_k = (6, 52, 26) if large else (5, 55, 23)
    specifications = UserTransformerSpecifications(
        load_loss=1000 * ratio,
        no_load_loss=1000,
        nom_load_sec_side=100,
        amb_temp_surcharge=0,
        top_oil_temp_rise=oil_k,
        winding_oil_gradient=gradient_k,
        hot_spot_fac=1,
    )
    transformer = (
        PowerTransformer(specifications, CoolerType.ONAN)
        if large
        else DistributionTransformer(specifications)
    )
    loading_pct, t_amb_c = np.asarray(loading_pct), np.asarray(t_amb_c)
    first = np.sqrt(np.mean(loading_pct[: 60 // minutes] ** 2))
    profile = InputProfile.create(
        datetime_index=pd.date_range("2024", periods=len(t_amb_c) + 1, freq=f"{minutes}min"),
        load_profile=np.append(first, loading_pct),
        ambient_temperature_profile=np.append(t_amb_c[0], t_amb_c),
    )
    result = Model(profile, transformer, InitialLoad(initial_load=first)).run()
    return result.hot_spot_temp_profile.to_numpy()[1:]
