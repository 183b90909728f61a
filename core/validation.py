"""Typed settings: pydantic does the checking, and this module words its complaints."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from beambits.core.errors import InputError, unknown

MAX_WIDTH = 4096
"""The most antennas, chains or streams on one port."""


class Settings(BaseModel):
    """A group of settings that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
        protected_namespaces=(),
    )


Model = TypeVar("Model", bound=BaseModel)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]


def validate(model: type[Model], values: Any, kind: str = "key") -> Model:
    """Build `model` from a mapping, or raise one `InputError` whose `key` points at the cause."""
    if not isinstance(values, Mapping):
        raise InputError(f"expected `name: value` entries, not {brief(values)}")
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    key = _path(values, problem["loc"])
    if problem["type"] == "extra_forbidden":
        raise InputError(unknown(kind, problem["loc"][-1], _fields(model, key[:-1])), key)
    if problem["type"] == "missing":
        raise InputError(f"{kind} {problem['loc'][-1]!r} is required", (*key, problem["loc"][-1]))
    # Each member of a union complains. The one that looked deepest or accepted the type knows best.
    rivals = [p for p in problems if p["loc"][:1] == problem["loc"][:1]]
    problem = max(rivals, key=lambda p: (len(_path(values, p["loc"])), not p["type"].endswith("_type")))
    key = _path(values, problem["loc"])
    reason = re.sub(r"^(Value error,|Input|Value) ", "", problem["msg"])
    if not key:
        raise InputError(reason)
    name = ".".join(map(str, key))
    if problem["type"] == "value_error" and not reason.startswith("should"):
        raise InputError(f"{name}: {reason}", key)
    reason = re.sub(r", unable to parse.*|, got a number with.*", "", reason)
    raise InputError(f"{name} {reason[0].lower()}{reason[1:]}, not {brief(problem['input'])}", key)


def brief(value: Any) -> str:
    """A value as a message may quote it."""
    text = "an empty value" if value is None else " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _path(values: Any, location: tuple[str | int, ...]) -> tuple[str | int, ...]:
    """The steps of a pydantic location that exist in the input; the rest name members of unions."""
    path = []
    for step in location:
        in_mapping = isinstance(values, Mapping) and step in values
        if in_mapping or (isinstance(values, list | tuple) and step in range(len(values))):
            path.append(step)
            values = values[step]
    return tuple(path)


def _fields(model: Any, path: tuple[str | int, ...]) -> list[str]:
    for step in path:
        if step in getattr(model, "model_fields", ()):
            annotation = model.model_fields[step].annotation
            members = (annotation, *getattr(annotation, "__args__", ()))
            model = next((member for member in members if hasattr(member, "model_fields")), None)
    return list(getattr(model, "model_fields", ()))
