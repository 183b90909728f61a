"""Typed settings: pydantic does the checking, and this module words its complaints."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from beambits.core.errors import InputError, unknown
from beambits.core.units import BY_SUFFIX

MAX_WIDTH = 4096
"""The most antennas, chains or streams on one port."""

_LISTED = re.compile(r"\s*[\w.-]+(\s*,\s*[\w.-]+)+\s*")
_THOUSANDS = re.compile(r"\s*[1-9]\d{0,2}(,\d{3})+\s*")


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
    if (reread := _reread(values, rivals)) is not None:
        return validate(model, reread, kind)
    problem = max(rivals, key=lambda p: (len(_path(values, p["loc"])), not p["type"].endswith("_type")))
    key = _path(values, problem["loc"])
    reason = re.sub(r"^(Value error,|Input|Value) ", "", problem["msg"])
    if not key:
        raise InputError(reason)
    name = ".".join(map(str, key))
    if problem["type"] == "string_pattern_mismatch":
        raise InputError(f"{name} cannot be {brief(problem['input'])}: it does not have the expected form", key)
    if problem["type"] == "value_error" and not reason.startswith("should"):
        raise InputError(f"{name}: {reason}", key)
    reason = re.sub(r", unable to parse.*|, got a number with.*", "", reason)
    raise InputError(f"{name} {reason[0].lower()}{reason[1:]}, not {brief(problem['input'])}", key)


def _reread(values: Mapping[str, Any], problems: Sequence[ErrorDetails]) -> Any:
    """The values with one refused text read as what it can only mean, or None if there is no such text.

    `3,4` is a list where a list fits and a decimal comma cannot be meant. `3 dB` is 3 under a name in `_db`.
    """
    for problem in (p for p in problems if isinstance(p["input"], str)):
        key, text = _path(values, problem["loc"]), problem["input"]
        kinds = {p["type"] for p in problems if _path(values, p["loc"]) == key}
        if not key or _at(values, key) != text:
            continue
        decimal = "float_parsing" in kinds and text.count(",") == 1 and "." not in text
        if kinds & {"list_type", "tuple_type"} and not decimal and _LISTED.fullmatch(text):
            if _THOUSANDS.fullmatch(text):
                either = f"write {text.replace(',', '')}, or [{text.replace(',', ', ')}] for a list"
                raise InputError(f"{'.'.join(map(str, key))}: {brief(text)} could mean two things; {either}", key)
            words = [word.strip() for word in text.split(",")]
            return _replaced(values, key, [int(word) if word.isdecimal() else word for word in words])
        name = next((step for step in key[::-1] if isinstance(step, str)), "")
        if "float_parsing" in kinds and (unit := BY_SUFFIX.get(name[name.rfind("_") :])):
            try:
                number = unit.read(text)
            except ValueError as error:
                raise InputError(f"{'.'.join(map(str, key))} {error}, not {brief(text)}", key) from None
            if number is not text:
                return _replaced(values, key, number)
    return None


def _at(values: Any, key: tuple[str | int, ...]) -> Any:
    return _at(values[key[0]], key[1:]) if key else values


def _replaced(values: Any, key: tuple[str | int, ...], value: object) -> Any:
    if not key:
        return value
    copy: Any = dict(values) if isinstance(values, Mapping) else list(values)
    copy[key[0]] = _replaced(values[key[0]], key[1:], value)
    return copy


def matching(pattern: str, wording: str) -> AfterValidator:
    """A validator for text of one form. Its complaint gives the `wording`, since few can read the pattern."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"should be {wording}")
        return text

    return AfterValidator(check)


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
    """The keys that may be typed at `path`, which are the aliases where fields have them."""

    def typed(model: Any) -> dict[str, Any]:
        return {field.alias or name: field for name, field in getattr(model, "model_fields", {}).items()}

    def nested(annotation: Any) -> Any:
        inner = filter(None, map(nested, getattr(annotation, "__args__", ())))
        return annotation if hasattr(annotation, "model_fields") else next(inner, None)

    for step in path:
        if step in typed(model):
            model = nested(typed(model)[str(step)].annotation)
    return list(typed(model))
