"""Writes a fleet of two-node houses as a GridLAB-D model. It does not need GridLAB-D."""

import pandas as pd

BUSES, FEET, LINE_KV = 15, 1000, 7.2 * 3**0.5
_BTU_PER_KWH = 3412.14
_BTU_PER_F = _BTU_PER_KWH / 1.8  # from kWh/K, and from kW/K to Btu/h/°F
_FT2_PER_M2 = 10.7639
_WALL_FT2 = 1000


def house(fleet, unit, parent=None, setpoint=None):
    """One unit as GridLAB-D's `house`, in its present state, with constant COP and capacity.

    `setpoint` is GridLAB-D's expression for it, in °F. The sun shines on the mass through windows
    of the house's aperture. GridLAB-D takes a `mass_internal_gain_fraction` of 0 to mean 0.5.
    """
    keys, size = fleet.device, fleet.size[unit]
    air_f, mass_f = _fahrenheit(keys.setpoint_c + keys.sign * fleet.nodes_c[:, unit])
    properties = {"parent": parent} if parent else {}
    properties |= {
        "floor_area": 1722,
        "envelope_UA": _BTU_PER_F / fleet.resistance[unit],
        "airchange_UA": 1e-6,
        "air_heat_capacity": _BTU_PER_F * keys.capacitance_kwh_per_c * size,
        "mass_heat_capacity": _BTU_PER_F * keys.mass_kwh_per_c * size,
        "mass_heat_coeff": _BTU_PER_F * keys.mass_coupling_kw_per_c * size,
        "gross_wall_area": _WALL_FT2,
        "window_wall_ratio": keys.solar_aperture_m2 * _FT2_PER_M2 / _WALL_FT2,
        "window_shading": 1,
        "window_exterior_transmission_coefficient": 1,
        "mass_solar_gain_fraction": 1,
        "mass_internal_gain_fraction": 1e-9,
        "heating_system_type": "GAS",
        "auxiliary_system_type": "NONE",
        "cooling_system_type": "ELECTRIC",
        "fan_type": "NONE",
        "use_latent_heat": "FALSE",
        "design_cooling_capacity": _BTU_PER_KWH * keys.cop * fleet.rated_kw[unit],
        "cooling_COP": keys.cop,
        "cooling_cop_curve": "FLAT",
        "cooling_cap_curve": "FLAT",
        "heating_setpoint": 50,
        "cooling_setpoint": setpoint or _fahrenheit(keys.setpoint_c),
        "thermostat_deadband": 1.8 * 2 * keys.deadband_c,
        "air_temperature": air_f,
        "mass_temperature": mass_f,
    }
    if keys.mode == "heating":
        properties |= _heating(keys, fleet.rated_kw[unit])
    gain = {"base_power": keys.internal_gain_kw, "heat_fraction": 1}
    return _object(
        "house", properties, _object("ZIPload", gain | {"power_fraction": 1, "power_pf": 1})
    )


def _heating(keys, rated_kw):
    """Resistance heat, or a heat pump with any backup heat, which there runs in its place."""
    capacity = _BTU_PER_KWH * keys.cop * rated_kw
    properties = {
        "cooling_setpoint": 100,
        "heating_setpoint": _fahrenheit(keys.setpoint_c),
        "heating_system_type": "RESISTANCE" if keys.cop == 1 else "HEAT_PUMP",
        "design_heating_capacity": capacity,
        "heating_COP": keys.cop,
        "heating_cop_curve": "FLAT",
        "heating_cap_curve": "FLAT",
        "hvac_breaker_rating": 1000,
    }
    backup = {
        "auxiliary_system_type": "ELECTRIC",
        "auxiliary_strategy": "DEADBAND",
        "auxiliary_heat_capacity": _BTU_PER_KWH * keys.backup_kw * rated_kw / keys.rated_kw,
        "aux_heat_deadband": 1.8 * (keys.backup_on_c - keys.deadband_c),
    }
    return properties | (backup if keys.backup_kw else {})


def line_ohm_per_mile(houses):
    """A phase's own impedance and the mutual one. The feeder grows stronger with its houses."""
    return (0.3 + 0.6j) * 1000 / houses, (0.05 + 0.2j) * 1000 / houses


def write_model(folder, fleet, conditions, start, step_s, setpoints_c=None, outage=None):
    """The fleet on a feeder, under `conditions` for each step. It records `hvac_kw.csv`.

    `setpoints_c` has one for each hour of the day. An `outage` is the first step with no supply,
    and the first with it again.
    """
    times = pd.date_range(start, periods=len(conditions.t_amb_c) + 1, freq=f"{step_s}s")
    # The sun enters as diffuse light, which every wall gets in full.
    weather = {
        "temperature": _fahrenheit(conditions.t_amb_c),
        "solar_diffuse": conditions.sun_w_m2 / _FT2_PER_M2,
    }
    players = []
    for name, values in weather.items():
        lines = (f"{time},{value}\n" for time, value in zip(times[:-1], values, strict=True))
        (folder / f"{name}.player").write_text("".join(lines))
        players.append(_object("player", {"property": name, "file": f"{name}.player"}))
    place = {"name": "sky", "latitude": 33.45, "longitude": -111.98, "tz_meridian": -105}
    states = zip((0, *(outage or ())), ("IN", "OUT_OF", "IN"), strict=False)
    (folder / "supply.player").write_text("".join(f"{times[k]},{s}_SERVICE\n" for k, s in states))
    supply = [_object("player", {"property": "service_status", "file": "supply.player"})]
    feeder, meters = _feeder(units := len(fleet.stage), supply if outage else [])
    hours = "".join(f"* {h} * * * {_fahrenheit(c)};\n" for h, c in enumerate(setpoints_c or []))
    schedule, setpoint = (f"schedule wanted {{\n{hours}}}", "wanted*1") if hours else ("", None)
    collected = {"group": '"class=house"', "property": "sum(hvac_load)", "interval": step_s}
    parts = [
        f"#set minimum_timestep={step_s}",
        "#set randomseed=1",
        "#set threadcount=1",
        f"clock {{ timezone MST7; starttime '{times[0]}'; stoptime '{times[-1]}'; }}",
        "module tape;",
        "module climate;",
        "module powerflow { solver_method FBS; }",
        "module residential { implicit_enduses NONE; }",
        _object("climate", place, *players),
        schedule,
        *feeder,
        *(house(fleet, unit, meters[unit % len(meters)], setpoint) for unit in range(units)),
        _object("collector", collected | {"file": "hvac_kw.csv"}),
    ]
    (model := folder / "houses.glm").write_text("\n".join(parts) + "\n")
    return model


def _feeder(houses, players):
    """One line of buses, and its meters. A house needs a split-phase transformer above it."""
    own, mutual = (f"{z.real}+{z.imag}j" for z in line_ohm_per_mile(houses))
    ohms = {f"z{i}{j}": own if i == j else mutual for i in "123" for j in "123"}
    three_phase, meters = {"phases": "ABCN", "nominal_voltage": 7200}, []
    parts = [
        _object("line_configuration", {"name": "wires", **ohms}),
        _object("meter", {"name": "bus0", "bustype": "SWING", **three_phase}),
    ]
    for phase in "ABC":
        kind = {"connect_type": "SINGLE_PHASE_CENTER_TAPPED", "install_type": "PADMOUNT"}
        kind |= {"power_rating": houses / 4, f"power{phase}_rating": houses / 4}
        kind |= {"primary_voltage": 7200, "secondary_voltage": 120}
        kind |= {"resistance": 0.006, "reactance": 0.0136}
        parts.append(_object("transformer_configuration", {"name": f"kind{phase}", **kind}))
    for bus in range(1, BUSES):
        line = {"phases": "ABCN", "from": f"bus{bus - 1}", "to": f"bus{bus}", "length": FEET}
        parts.append(_object("node", {"name": f"bus{bus}", **three_phase}))
        parts.append(_object("overhead_line", line | {"configuration": "wires"}))
        for phase in "ABC":
            meters.append(meter := f"meter{bus}{phase}")
            split = {"phases": f"{phase}S"}
            ends = {"from": f"bus{bus}", "to": meter, "configuration": f"kind{phase}"}
            service = {"name": meter, **split, "nominal_voltage": 120}
            parts.append(_object("triplex_meter", service, *players))
            parts.append(_object("transformer", split | ends))
    return parts, meters


def _object(kind, properties, *children):
    inside = [f"{name} {value};" for name, value in properties.items()]
    return "\n".join([f"object {kind} {{", *inside, *(f"{child};" for child in children), "}"])


def _fahrenheit(celsius):
    return 1.8 * celsius + 32
