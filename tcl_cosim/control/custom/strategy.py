"""A user's controller behind the controllers' interface, with its commands checked."""

import traceback
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...common.arrays import Array
from ...errors import InputError, RunError
from ...fleet.delivery.commands import MOST_OFFSET_C, Command, FullCommand
from ...fleet.ensembles.inputs import Present
from ..interface import Coordinator, Idle, Plant, Strategy
from ..keys import AIMS
from .controller import Controller, External, Observation


class Custom(Strategy):
    policy: Controller
    sees_feeder = reads_flows = True
    refuses: ClassVar = {"grid_aware": "makes no plan"} | dict.fromkeys(AIMS, "has no strength")

    def start(self, plant: Plant) -> Coordinator:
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
        try:
            given = self.controller.act(observation)
            command = checked_command(given, len(ensemble.setup.bus_of_unit))
        except Exception as error:
            time = f"{observation.time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
            place = f"controller '{self.controller.kind}' of '{ensemble.setup.name}', at {time}"
            if isinstance(error, InputError):
                raise InputError(f"{place}: {error}") from None
            raise RunError(f"{place}: act raised {error!r}{_line_of(error)}. Mend it.") from error
        # The feeder may cost a power flow, so it is read now only for a controller that kept this.
        reference = weakref.ref(observation)
        del observation
        if self.plant.feeder and (kept := reference()):
            _ = kept.import_mw
        return command


def _line_of(error: Exception) -> str:
    """The deepest line that lies in the file of `act`."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    in_file = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" in {Path(in_file[-1].filename).name}, line {in_file[-1].lineno}" if in_file else ""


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
