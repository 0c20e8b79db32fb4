"""A fitted house as a commented file."""

import json
import textwrap

from ..houses.keys import Houses
from ..timeline.clock import DAY_S
from .house_fit import HouseFit

MARK = "Fitted by tcl-cosim"


def error_sentences(fit: HouseFit) -> list[str]:
    errors = fit.validation.errors
    sentences = [
        f"On days left out, a three-hour forecast of the indoor air is {errors['forecast_c']:.2f} "
        f"°C off (RMS). Assuming no change would be {errors['unchanged_c']:.2f} °C off."
    ]
    if len(fit.validation.days):
        sentences.append(f"A day's energy is {errors['daily_energy_pct']:.1f}% off, on average.")
    return sentences


def sources(fit: HouseFit) -> list[str]:
    return [
        f"{trace.name}: {trace.known.sum() * trace.step_s / DAY_S:.1f} days, with "
        + ", ".join(f"{key} from '{column}'" for key, column in trace.read.items())
        + "."
        for trace in fit.traces
    ]


def house_text(fit: HouseFit) -> str:
    opening = f'{MARK}. Use it in an ensemble, as house = "NAME OF THIS FILE".'
    notes = [opening, *sources(fit), *error_sentences(fit)]
    lines = [*_comments(notes), "", *_comments([f"Warning: {text}" for text in fit.remarks])]
    for name, (value, source) in fit.entries.items():
        meaning = _comments([Houses.model_fields[name].description or ""])
        lines += ["", *meaning, f"{name} = {json.dumps(value)}  # {source}"]
    return "\n".join(lines) + "\n"


def _comments(texts: list[str]) -> list[str]:
    """No name from a file can end a comment."""
    safe = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
    return [f"# {line}" for text in safe for line in textwrap.wrap(text, 98)]
