"""The physics of the loads. It knows nothing of commands, plans or prices.

`device.py` and `fleet.py` are the interface of every device, and `meters.py` reads any. The house
is one device: `house_keys.py` has its keys, and `house.py` its equations. `water_heater.py` is the
other.
"""
