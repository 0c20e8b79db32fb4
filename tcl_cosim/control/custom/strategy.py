"""A user's controller behind the controllers' interface, with its commands checked."""

import traceback
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...common.arrays import Array
from ...errors import InputError, RunError, listing, located, suggest
from ...fleet.delivery.commands import MOST_OFFSET_C, NO_COMMAND, Command, FullCommand
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..interface import Coordinator, Idle, Plant, Strategy
from ..keys import AIMS
from .controller import Controller, External, JointController, Observation

Commands = Command | Mapping[str, Command]
"""The command of a study's only ensemble, or one for each by its name."""
_PACKAGE = Path(__file__).parents[2]


class Custom(Strategy):
    policy: Controller
    sees_feeder = reads_flows = True
    refuses: ClassVar = {"grid_aware": "makes no plan"} | dict.fromkeys(AIMS, "has no strength")

    def start(self, plant: Plant) -> Coordinator:
        if isinstance(self.policy, JointController):
            return _Joint(self.policy.model_copy(deep=True), plant)
        looks = type(self.policy) is not External  # which need not pay for an Observation
        return Coordinator(
            [
                _Checked(self.policy.model_copy(deep=True), plant, k)
                if looks and ensemble.setup.enrolled
                else Idle()
                for k, ensemble in enumerate(plant.ensembles)
            ]
        )


@dataclass(frozen=True)
class _Checked:
    controller: Controller
    plant: Plant
    position: int

    def act(self, seen: Present) -> FullCommand:
        ensemble = self.plant.ensembles[self.position]
        observation = Observation(ensemble, seen, self.plant.feeder, self.position, lazy=True)
        with _blamed(self.controller, observation, ensemble):
            given = self.controller.act(observation)
            command = checked_command(given, len(ensemble.setup.bus_of_unit))
        # The feeder may cost a power flow, so it is read now only for a controller that kept this.
        reference = weakref.ref(observation)
        del observation
        if self.plant.feeder and (kept := reference()):
            _ = kept.import_mw
        return command


@dataclass
class _Held:
    command: FullCommand = NO_COMMAND

    def act(self, seen: Present) -> FullCommand:
        return self.command


class _Joint(Coordinator):
    """Asks a `JointController` before each step, and holds its commands until the next."""

    def __init__(self, controller: JointController, plant: Plant) -> None:
        self._controller, self._plant = controller, plant
        self._held = [_Held() for _ in plant.ensembles]
        super().__init__(self._held)

    def plan(self, start_s: float) -> None:
        ensembles = self._plant.ensembles
        if not (enrolled := {e.setup.name: k for k, e in enumerate(ensembles) if e.setup.enrolled}):
            return
        chosen = ((k, ensembles[k]) for k in enrolled.values())
        seen = [Observation(e, e.inputs.now(e.interval), self._plant.feeder, k) for k, e in chosen]
        with _blamed(self._controller, seen[0]):
            given = self._controller.act_on_all(dict(zip(enrolled, seen, strict=True)))
            commands = checked_commands(given, ensembles)
        for position, held in enumerate(self._held):
            held.command = commands.get(position, NO_COMMAND)


@contextmanager
def _blamed(
    controller: Controller, seen: Observation, ensemble: Ensemble | None = None
) -> Iterator[None]:
    """Name the controller and the time in any error that is raised inside."""
    try:
        yield
    except Exception as error:
        time = f"{seen.time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
        whose = f" of '{ensemble.setup.name}'" if ensemble else ""
        place = f"controller '{controller.kind}'{whose}, at {time}"
        if isinstance(error, InputError):
            raise InputError(f"{place}: {error}") from None
        raise RunError(f"{place}: act raised {error!r}{_line_of(error)}. Mend it.") from error


def _line_of(error: Exception) -> str:
    """The deepest line that lies in the first of the user's files."""
    every = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in every if _PACKAGE not in Path(frame.filename).parents]
    in_file = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" in {Path(in_file[-1].filename).name}, line {in_file[-1].lineno}" if in_file else ""


def position_of(ensembles: Sequence[Ensemble], name: str | None) -> int:
    """The position of the named ensemble. Refuses one with no homes to observe or command."""
    names = [ensemble.setup.name for ensemble in ensembles]
    if name is None and len(names) > 1:
        raise InputError(f"there are several ensembles. Say which by its name: {listing(names)}.")
    if name is not None and name not in names:
        raise InputError(f"there is no ensemble '{name}'. {suggest(str(name), names)}")
    setup = ensembles[position := 0 if name is None else names.index(name)].setup
    if setup.device.model != "thermal":
        raise InputError(f"""'{setup.name}' has no single homes. Set model = "thermal".""")
    if not setup.enrolled:
        raise InputError(f"no home of '{setup.name}' is enrolled. Raise enrolled_share.")
    return position


def checked_commands(
    given: Commands | None, ensembles: Sequence[Ensemble]
) -> dict[int, FullCommand]:
    """A user's commands, checked, by the ensembles' positions."""
    by_name: Mapping[Any, Any] = given if isinstance(given, Mapping) else {None: given}
    commands = {}
    for name, command in by_name.items():
        if command is not None:
            setup = ensembles[position := position_of(ensembles, name)].setup
            with located(f"the command for '{setup.name}'"):
                commands[position] = checked_command(command, setup.enrolled)
    return commands


def checked_command(command: Any, homes: int) -> FullCommand:
    """A copy of a user's command for so many homes."""
    if not isinstance(command, Command):
        raise InputError(f"got {command!r:.60}. Give a tcl_cosim.Command, even if empty.")
    offset_c = _values(command, "setpoint_offset_c", "fiu", (), (homes,))
    on, off = (_values(command, name, "b", (), (homes,)) for name in ("force_on", "force_off"))
    target_mw = _values(command, "p_target_mw", "fiu", ())
    if offset_c is not None and not (np.abs(offset_c) <= MOST_OFFSET_C).all():
        raise InputError(
            f"setpoint_offset_c must be within ±{MOST_OFFSET_C:g} °C, and not NaN. Give what to "
            "add to the setpoint, not the setpoint itself."
        )
    if on is not None and off is not None and (on & off).any():
        raise InputError(f"home {(on & off).argmax()} is forced both on and off. Choose one.")
    if target_mw is not None and (target_mw < 0 or np.isinf(target_mw)):
        raise InputError(f"p_target_mw is {target_mw}. Give a finite power from 0 up, or None.")
    most_kw = _values(command, "unit_max_kw", "fiu", (), (homes,))
    if most_kw is not None and not (most_kw >= 0).all():
        raise InputError("unit_max_kw must be 0 or more, and not NaN. Give inf for no limit.")
    target = None if target_mw is None or np.isnan(target_mw) else float(target_mw)
    return FullCommand(
        setpoint_offset_c=offset_c,
        force_on=on,
        force_off=off,
        p_target_mw=target,
        unit_max_kw=most_kw,
    )


def _values(command: Command, name: str, kinds: str, *shapes: tuple[int, ...]) -> Array | None:
    """A copy of one field, as delayed homes act on it later. `kinds` are numpy's letters."""
    if (given := getattr(command, name)) is None:
        return None
    values = np.array(given)
    if values.dtype.kind not in kinds or values.shape not in shapes:
        what = "True or False" if kinds == "b" else "one number"
        what += "".join(f", or one for each of the {count} homes" for (count,) in shapes[1:])
        raise InputError(f"{name} has shape {values.shape} and type {values.dtype}. Give {what}.")
    return values
