"""What a feeder's script may say. All else is left out or refused. docs/opendss.md lists it."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


PLAIN_COMMANDS = _words("calcvoltagebases makebuslist reprocessbuses allocateloads setloadandgenkv")
SWITCHING_COMMANDS = _words("open close enable disable")
RESHAPING_COMMANDS = _words(
    "makeposseq reduce distribute estimate reconductor rephase obfuscate remove newactor clone"
)
"""Some of these write files, and leaving any out would give another feeder."""

OPTIONS = _words(
    "voltagebases defaultbasefrequency basefrequency frequency loadmult genmult earthmodel "
    "allocationfactors cfactors numallociterations longlinecorrection %normal pricesignal year "
    "%growth"
)
VOLTAGE_LIMITS = {"normvminpu": "min_vm_pu", "normvmaxpu": "max_vm_pu"}
"""Options, and pandapower's columns that mean the same."""

ONLY_SO = {
    "cktmodel": ("m", "a positive-sequence model has no phases. Use the whole one."),
    "loadmodel": ("p", "it would make the units constant impedances too. Give loads model=2."),
    "seasonrating": ("nf", "ratings by season are not applied. Give the season's as NormAmps."),
}
"""Options that a study cannot follow: the first letters of the value that it has, and the error."""

TIME_SHAPES = _words("loadshape tshape priceshape growthshape spectrum")
"""Their numbers, and so their files, are read only if a study plays them."""

POWER_SHAPES = _words("daily yearly")
SHAPE_PROPERTIES = POWER_SHAPES | _words("tdaily tyearly cvrcurve controlsignal")
TABLES = {"load": "load", "generator": "sgen", "pvsystem": "sgen"}
"""The classes whose `POWER_SHAPES` a scenario's profile can replace, and that profile's table."""

RATINGS = _words("normamps normhkva")

LIBRARIES = _words("usermodel shaftmodel dynadll")
IGNORED_PROPERTIES = _words("debugtrace eventlog userdata shaftdata dynadata memorymapping subname")
PROTECTION = _words("relay recloser fuse")
"""These are never enabled: one that tripped would hide the overload that a study looks for."""

SWITCHED_CLASSES = PROTECTION | {"swtcontrol"}
"""For these alone, `action` opens or closes. For the others it may save a file."""

UNSWITCHABLE = _words("load generator")
"""OpenDSS gives one of these a false power once it is opened, and a generator even once closed."""

ACTIONS = {
    ("loadshape", "n"): "normalize",
    ("energymeter", "a"): "allocate",
    ("energymeter", "r"): "reduce",
}
"""By their first letter, the other actions that change the circuit."""

COUNTS = _words(
    "phases nphases nconds cond windings winding tapwinding wdg terminal monitoredterm "
    "switchedterm numsteps"
)
MANY_CONDUCTORS = _words("line reactor")
