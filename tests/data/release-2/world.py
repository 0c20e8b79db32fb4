"""A user's script. Every later version must give the summary beside it. Never edit them."""

import mosaik

import tcl_cosim

STEP_MINUTES = 15
SIMULATORS = {
    "TCL": {"python": "tcl_cosim:Simulator"},
    "Grid": {"python": "tcl_cosim:GridSimulator"},
    "Recorder": {"python": "tcl_cosim:Recorder"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
}
TIME = {"step_size": 60 * STEP_MINUTES, "start_date": "2024-07-15 15:00:00"}
FEEDER = {"source": "cigre-mv", "load_scale": 0.4}
HOMES = {"units": 400, "warmup_hours": 3, "stagger_minutes": 30, "lookahead_hours": 2}
DAY = {"weather": 33, "price": {"daily": [40] * 17 + [200] * 2 + [40] * 5}, "replan_hours": 4}


def record(out, seed, policies=("none", "robust", "setback")):
    """A World for each policy, with a live temperature and a live cap."""
    for policy in policies:
        with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
            tcl = world.start("TCL", **TIME)
            homes = tcl.Ensemble(feeder=FEEDER, policy=policy, seed=seed, **HOMES, **DAY)
            grid = world.start("Grid", **TIME).Grid(feeder=FEEDER)
            results = world.start("Recorder").Results(out=out, append=True)
            tcl_cosim.connect(world, homes, grid, results)
            source = world.start("Input", step_size=TIME["step_size"])
            world.connect(source.Constant(constant=34), homes, ("value", "T_amb[degC]"))
            world.connect(source.Constant(constant=1.3), homes, ("value", "P_max[MW]"))
            world.run(until=4 * 3600, print_progress=False)
    return tcl_cosim.load_results(out)
