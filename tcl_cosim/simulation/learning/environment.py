"""`tcl_cosim.FleetEnv`: a scenario as a Gymnasium environment."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.keys import Keys, checked
from ...control.catalogue import register_policy
from ...control.custom.controller import Controller
from ...control.keys import Day
from ...errors import InputError
from ...fleet.delivery.commands import MOST_OFFSET_C
from ...inputs.scenario.scenario import Scenario, as_scenario, origin_of
from ..observer import Observer
from .agent import MOST_FEATURE, Features, Interface, Offsets, controller_of
from .episodes import SEEDS, EpisodeKeys, Episodes, Start

if TYPE_CHECKING:
    from gymnasium import Env, Space
else:
    try:
        from gymnasium import Env
    except ImportError:  # the name must still import, as in `from tcl_cosim import *`
        Env = object


class _Options(Keys):
    day: Day | None = None


class FleetEnv(Env):
    """A scenario as a Gymnasium environment, with one action for each of its steps.

    By default the action is a setpoint offset for each ensemble, scaled to ±1. The reward is minus
    the cost of the bill, the discomfort, any passed limit, and what the episode leaves to be paid.
    In your own functions, `seen` is the `Observation`, or with several ensembles a dict by name.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        episode_hours: Each episode lasts so long, on a day that is drawn from the scenario's. By
            default it is the whole scenario, with the homes of a seed that is drawn.
        days: The dates to draw from. An episode then lasts 24 hours by default.
        comfort_weight: As for the policy `optimal`: what an hour at 1 K off costs a home.
        observe: Takes `seen`, and gives the agent's observation.
        observation_space: That of `observe`. By default, a box of its shape.
        command: Takes an action and `seen`, and gives a `Command`, or a dict of them by name.
        action_space: That of `command`.
        reward: Takes a step's `info` and `seen` after it, and gives the reward.

    Raises:
        InputError: The scenario or an argument is wrong, or Gymnasium is not installed.

    Example:
        >>> env = tcl_cosim.FleetEnv("study.toml")
        >>> observation, info = env.reset(seed=1)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> agent = env.controller(lambda observation: [0.5])
        >>> tcl_cosim.run("study.toml", policies=["agent"]).summary.policy.tolist()
        ['agent']
    """

    def __init__(
        self,
        scenario: str | PathLike[str] | Scenario,
        *,
        episode_hours: float | None = None,
        days: Iterable[date | str] | None = None,
        comfort_weight: float | None = None,
        observe: Callable[[Any], Any] | None = None,
        observation_space: "Space[Any] | None" = None,
        command: Callable[[Any, Any], Any] | None = None,
        action_space: "Space[Any] | None" = None,
        reward: Callable[[dict[str, Any], Any], float] | None = None,
    ) -> None:
        if not hasattr(Env, "reset"):
            raise InputError("FleetEnv needs Gymnasium. Install this package with its 'gym' extra.")
        from gymnasium.envs.registration import EnvSpec
        from gymnasium.spaces import Box

        if (action_space is not None and not command) or (
            observation_space is not None and not observe
        ):
            raise InputError("a space needs its function. Also give command, or observe.")
        scenario = as_scenario(scenario)
        if scenario.control.grid_aware:
            raise InputError(
                f"{origin_of(scenario).label}: control.grid_aware does not apply to an agent. "
                "It must learn to keep the limits. Move it to the tables of the other policies."
            )
        if isinstance(days, Iterable) and not isinstance(days, str):
            days = list(days)
        given: dict[str, Any] = {"episode_hours": episode_hours, "days": days}
        given["comfort_weight"] = comfort_weight
        keys = checked(EpisodeKeys, given, "FleetEnv")
        given |= {"observe": observe, "observation_space": observation_space, "reward": reward}
        given |= {"command": command, "action_space": action_space, "scenario": scenario}
        self.spec = EnvSpec("tcl_cosim/Fleet-v0", "tcl_cosim:FleetEnv", kwargs=given)
        episodes = Episodes(scenario.replace({"policy": [{"kind": "external"}]}), keys)
        study = episodes.setting.study
        Observer().warn(*study.warnings)

        start = episodes.first()
        if not reward and np.isnan(start.costs.stored_at_start):
            raise InputError(
                "the default reward charges for the heat that an episode leaves, and a device here "
                "has no model to price that by. Give a reward of your own."
            )
        comfort_c = [min(m.keys.comfort_c, MOST_OFFSET_C) for m in study.members if m.enrolled]
        features = Features(comfort_c, start.costs.price_size, study.grid.import_limit_mw)
        dtype = np.float32 if observation_space is None else None
        self._interface = Interface(
            [*episodes.positions], observe or features, command or Offsets(comfort_c), dtype
        )
        self._episodes, self._reward, self._seeds = episodes, reward, list[int]()
        self._start: Start | None = None

        if observation_space is None:
            most = float(np.finfo(np.float32).max) if observe else MOST_FEATURE
            shape = deepcopy(self._interface).observation(start.seen).shape
            observation_space = Box(-most, most, shape)
        self.observation_space = observation_space
        self.action_space = Box(-1, 1, (len(comfort_c),)) if action_space is None else action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode. Gives the observation, and the homes' `seed` and the `start` time.

        Parameters:
            seed: Seeds the draws of this episode and of later ones. Unless days are drawn, this
                episode has the homes and the random numbers of `run` with this seed.
            options: `{"day": date}` chooses the day.
        """
        super().reset(seed=seed)
        self._start = start = self._drawn(seed, options or {})
        self._halves, self._seen = start.begin(), start.seen
        self._own = own = deepcopy(self._interface)
        study = start.setting.study
        time = study.clock.time(start.steps.start * study.step_s)
        return own.observation(start.seen), {"seed": study.seed, "start": time.isoformat()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run one step. Gives the observation, the reward, `terminated`, `truncated` and `info`.

        The last step is truncated. Under the default reward it is terminated too, since that
        charges for all that follows.

        Parameters:
            action: It holds for the step. As in a run, it has no effect outside any event days.
        """
        if not (start := self._start):
            raise InputError("no episode is running. Call reset first.")
        setting, halves, own = start.setting, self._halves, self._own
        acts = setting.fleets.calendar.at(halves.fleet.done * setting.study.step_s)
        step = setting.step(halves, own.commands(action, self._seen) if acts else None)
        self._seen = self._episodes.seen(setting, halves)
        if ended := halves.fleet.done == start.steps.stop:
            self._start = None
        info = start.costs.of(halves, step)
        reward = float((self._reward or start.costs.reward)(info, own.shown(self._seen)))
        return own.observation(self._seen), reward, ended and not self._reward, ended, info

    def controller(self, policy: Callable[[Any], Any], kind: str = "agent") -> type[Controller]:
        """Register a trained agent as a `Controller`, which sees and commands as in training.

        Parameters:
            policy: Takes an observation, and gives an action.
            kind: Its name in scenarios.
        """
        return register_policy(controller_of(self._interface, policy, kind))

    def _drawn(self, seed: int | None, options: dict[str, Any]) -> Start:
        episodes, draw = self._episodes, self.np_random
        day = checked(_Options, options, "options").day
        if episodes.days:
            return episodes.of_day(day or [*episodes.days][draw.integers(len(episodes.days))])
        if day:
            raise InputError("options: only episodes of a day can be chosen. Give episode_hours.")
        if seed is not None or not self._seeds:
            self._seeds = draw.integers(2**31, size=SEEDS).tolist()
        return episodes.of_seed(self._seeds[draw.integers(SEEDS)] if seed is None else seed)
