"""Keeps the feeder's limits under any grid-aware controller, by cutting single units' power.

`guard.py` checks each decision by a power flow, and cuts what would pass a limit. Where the homes
cannot do without that power for long, `allowance.py` finds the least by which limits must give way.
"""
