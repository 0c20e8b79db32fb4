"""An aggregator, as a mosaik simulator, sells a cut in the evening and dispatches the fleet."""

import mosaik
import mosaik_api_v3
import pandas as pd

STEP_S = 300
CUT_MW = 0.4
EVENT_HOURS = 2, 4  # from the start, which is 15:00


class Aggregator(mosaik_api_v3.Simulator):
    """Asks for the power before the event less the cut, or as near to that as the fleet can get."""

    def __init__(self):
        attributes = ["P[MW]", "P_least[MW]", "P_target[MW]"]
        model = {"public": True, "params": [], "attrs": attributes}
        super().__init__({"type": "time-based", "models": {"Aggregator": model}})
        self.before_mw = []

    def create(self, num, model):
        return [{"eid": "Aggregator", "type": model}]

    def step(self, time, inputs, max_advance):
        seen = {name: sum(values.values()) for name, values in inputs["Aggregator"].items()}
        next_hour, self.target_mw = (time + STEP_S) / 3600, float("nan")  # NaN: no target
        if next_hour <= EVENT_HOURS[0]:
            self.before_mw.append(seen["P[MW]"])
        if EVENT_HOURS[0] <= next_hour < EVENT_HOURS[1]:
            usual_mw = sum(self.before_mw) / len(self.before_mw)
            self.target_mw = max(usual_mw - CUT_MW, seen["P_least[MW]"])
        return time + STEP_S

    def get_data(self, outputs):
        return {"Aggregator": {"P_target[MW]": self.target_mw}}


def simulate():
    simulators = {
        "TCL": {"python": "tcl_cosim:Simulator"},
        "Aggregator": {"python": f"{__name__}:Aggregator"},
        "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
    }
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        tcl = world.start("TCL", step_size=STEP_S, start_date="2024-07-15 15:00:00")
        day = {"weather": 34, "sun": 300, "price": 50}
        homes = tcl.Ensemble(policy="external", house="detached", units=1000, **day)
        aggregator = world.start("Aggregator").Aggregator()
        world.connect(homes, aggregator, "P[MW]", "P_least[MW]")
        # A cycle needs a shift in time, and a first value.
        first = {"P_target[MW]": float("nan")}
        world.connect(aggregator, homes, "P_target[MW]", time_shifted=True, initial_data=first)

        output = world.start("Output")
        log = output.Dict()
        world.connect(homes, log, "P[MW]", "P_least[MW]", "P_most[MW]", "T_indoor[degC]")
        world.run(until=6 * 3600, print_progress=False)
        steps = output.get_dict(log.eid)
    rows = {t: {name: sum(v.values()) for name, v in step.items()} for t, step in steps.items()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    steps = simulate()
    print(steps.groupby(15 + steps.index // 3600).mean().round(2).rename_axis("hour"))
