"""The keys of `[control]`."""

from pydantic import Field

from ..keys import Keys


class Control(Keys):
    gamma: float = Field(
        0.001,
        ge=1e-12,
        le=1e9,
        description="γ: currency per unit per nat of departure from the default behaviour.",
    )
    stagger_minutes: float = Field(
        0.0,
        ge=0,
        le=360,
        description="Each unit follows the plan with its own delay, spread evenly over this time.",
    )
    grid_aware: bool = Field(False, description="Plan within the feeder's limits.")
    violation_chance: float = Field(
        0.05, gt=0, le=0.5, description="Allowed chance, per step, of passing a planned limit."
    )
    replan_hours: float = Field(24.0, ge=0.05, le=168, description="Time between plans.")
    lookahead_hours: float = Field(
        12.0, ge=0, le=168, description="How far a plan reaches past the next one."
    )
