"""Short reprs for dataclasses of parameters."""

import dataclasses
import inspect
import itertools
from collections.abc import Mapping
from typing import Any

_ENTRIES = 4  # of a dict by region, which may have thousands of grains


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple | list):
        return "(" + ", ".join(map(_shown, value)) + "," * (len(value) == 1) + ")"
    if isinstance(value, Mapping):
        entries = [f"{k!r}: {_shown(v)}" for k, v in itertools.islice(value.items(), _ENTRIES)]
        more = [f"… {len(value)} in all"] if len(value) > _ENTRIES else []
        return "{" + ", ".join(entries + more) + "}"
    if inspect.isfunction(value):
        name = "f" if value.__name__ == "<lambda>" else value.__name__
        return f"{name}({', '.join(inspect.signature(value).parameters)})"
    return repr(value)


def short_repr(instance: Any) -> str:
    """Like a dataclass's own, without the fields that have their defaults."""
    fields = dataclasses.fields(instance) if dataclasses.is_dataclass(instance) else ()
    shown = {field: _shown(getattr(instance, field.name)) for field in fields}
    given = [
        f"{field.name}={text}"
        for field, text in shown.items()
        if text not in (_shown(field.default), "None", "{}")
    ]
    return f"{type(instance).__name__}({', '.join(given)})"
