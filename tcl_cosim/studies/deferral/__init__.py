"""How many homes must enrol in each year of growth for the watched limits to hold, and if it pays.

A *trial* is a season with one seed and one weather year, and a *spell* is a run of its days. A
limit's *stress* is how far a power flow is past that limit: it is negative while the limit holds.

1. `inputs.py` settles the season and the weather years, and refuses what is left open.
2. `trial.py` runs a trial with no control, and keeps the homes' state at each midnight.
3. `screening.py` tells which steps are so far from the limits that they need no power flow.
4. `spells.py` runs a policy on single spells, and through the season where those leave a doubt.
   On a large feeder, `linearised.py` answers a spell's guard.
5. `enrolment_search.py` finds the least share at which enough trials keep the limits.
6. `need.py` measures what is past the limits, and `economics.py` prices the years that are gained.
7. `work.py` makes a case of each year and policy, and gathers them into tables.
"""
