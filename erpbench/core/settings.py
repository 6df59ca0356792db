"""Validated settings, with errors in plain words."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from .arrays import Span
from .errors import InputError, unknown_name


def ordered(span: Span | None) -> Span | None:
    if span is not None and span[0] > span[1]:
        raise ValueError("the first value must not exceed the second")
    return span


Range = Annotated[Span, AfterValidator(ordered)]


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Validate ``values``, raising an InputError that starts with ``where``."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise _explain(error, cls, where) from None


def _explain(error: ValidationError, model: type[BaseModel], where: str) -> InputError:
    """Turn pydantic's first complaint into one sentence. A misspelt key goes first."""
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = [part for part in problem["loc"] if isinstance(part, str)]
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        for part in path[:-1]:
            if part in model.model_fields:  # else it is a key of the user's own
                model = _model_in(model.model_fields[part].annotation) or model
        prefix = key.removesuffix(path[-1])
        return unknown_name("key", key, [prefix + name for name in model.model_fields], where)
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "missing":
        return InputError(f"{where}: {key} lacks a value. Add it.")
    if not key or isinstance(problem["input"], dict):
        return InputError(f"{where}: {key + ': ' if key else ''}{reason}.")
    return InputError(f"{where}: {key} = {problem['input']!r}: {reason[0].lower()}{reason[1:]}.")


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
