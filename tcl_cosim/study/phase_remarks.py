"""What a user should know about phases before a run."""

from ..errors import listing
from .network import Network

_LOW_VOLTAGE_KV = 1.0


def on_phases(network: Network) -> list[str]:
    if network.phases > 1:
        return [
            f"{count:,} units of '{member.name}' are on their houses' phases, as the net shows "
            f'them, and not on phase = "{member.keys.phase}".'
            for member in network.members
            if member.keys.phase != "random"
            and (count := int((member.site.house_phases() >= 0).sum()))
        ]
    vn_kv = network.feeder.net.bus.vn_kv.to_numpy(dtype=float)
    single = [member for member in network.members if member.keys.phase != "three"]
    if low := [f"'{m.name}'" for m in single if (vn_kv[m.site.buses] <= _LOW_VOLTAGE_KV).any()]:
        cause = f"The units of {listing(low, 3)} are single-phase, on a low-voltage feeder"
    elif network.feeder.asymmetric:
        cause = "The feeder has single-phase loads or generators"
    elif chosen := [f"'{m.name}'" for m in single if m.keys.phase != "random"]:
        cause = f"The units of {listing(chosen, 3)} have a phase"
    else:
        return []
    return [
        f"{cause}, but the power flow is balanced. That is optimistic: the worst phase is worse "
        "than the voltages and loading shown. Set phases = 3 under [grid]."
    ]
