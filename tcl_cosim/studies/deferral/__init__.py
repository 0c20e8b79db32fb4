"""How many homes must enrol in each year of growth, for the watched limits to hold.

A *trial* is a season with one seed and one weather year, and a *spell* is a run of its days. A
limit's *stress* is how far a power flow is past that limit: it is negative while the limit holds.

1. `trial.py` runs a trial's units with no control, keeps their state at each midnight, and puts
   them on the feeder as it has grown.
2. `screening.py` tells which steps can come near a limit, and only those get a power flow.
3. `spells.py` picks the days at risk, and runs a policy on them from the kept states.
4. `enrolment_search.py` finds the least share at which enough trials keep the limits.
5. `work.py` makes a case of each year and policy, and gathers them into tables.
"""
