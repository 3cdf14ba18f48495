"""Reading keys and numbers as people type them, and wording what is wrong with them."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from flowline_gym.errors import suggest

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def parse_number(value: Any) -> float:
    """Return a finite number, given one or its plain decimal spelling."""
    shown = reprlib.repr(value)
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if "," in text:
            raise ValueError(f"{shown} is ambiguous; write it without a comma, as in 1000 or 1.5")
        if re.fullmatch(r"[+-]?0\d+", text):
            raise ValueError(f"{shown} is ambiguous, as a leading zero can mean octal; remove the zero")
        if not _DECIMAL.fullmatch(text):
            raise ValueError(f"must be a finite decimal number, not {shown}")
        value = float(text)
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise ValueError("has no value; give a number" if value is None else f"must be a number, not {shown}")
    number: Any = value
    if not -1e300 < number < 1e300:
        raise ValueError(f"must be a finite number, not {shown}")
    return float(value)


def _parse_count(value: Any) -> int:
    number = parse_number(value)
    if number != math.floor(number):
        raise ValueError(f"must be a whole number, not {number}")
    return int(number)


def _parse_name(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be text, not {reprlib.repr(value)}; put it in quotes")
    name = unicodedata.normalize("NFC", str(value)).strip()
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError("must be one line of text, without control characters")
    return name


def _parse_flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "yes", "no"):
        raise ValueError(f"must be true or false, not {reprlib.repr(value)}")
    return word in ("true", "yes")


Flag = Annotated[bool, BeforeValidator(_parse_flag)]
Positive = Annotated[float, BeforeValidator(parse_number), Field(gt=0)]
NonNegative = Annotated[float, BeforeValidator(parse_number), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_parse_count), Field(ge=1)]
Name = Annotated[str, BeforeValidator(_parse_name)]


def letters(key: object) -> str:
    """A key without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-‐-―]+", "", str(key)).lower()


def tidy_keys(data: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """Respell keys as the known ones, ignoring letter case, spaces, hyphens and underscores."""
    spelling = {letters(key): key for key in known}
    tidy: dict[str, Any] = {}
    for key, value in data.items():
        if letters(key) not in spelling:
            if str(key).isdigit() and tidy:  # YAML reads {rate: 1,000} as the keys "rate" and "000"
                raise ValueError(f"{[*tidy][-1]}: a number with a comma is ambiguous; write 1000 or 1.5")
            hint = suggest(str(key).lower(), spelling.values())
            raise ValueError(f"unknown key {reprlib.repr(key)}; {hint}")
        name = spelling[letters(key)]
        if name in tidy:
            raise ValueError(f"{name} is given twice; keep one")
        tidy[name] = value
    return tidy


def rate_from_mean(data: dict[str, Any], mean: str, rate: str) -> None:
    """Replace a mean time in `data` by its rate."""
    if mean not in data:
        return
    if rate in data:
        raise ValueError(f"{rate} and {mean} are both given; keep one")
    try:
        time = parse_number(data.pop(mean))
    except ValueError as error:
        raise ValueError(f"{mean}: {error}") from None
    if time <= 0:
        raise ValueError(f"{mean}: must be greater than 0, not {time:g}")
    data[rate] = 1 / time


def describe(error: ValidationError) -> str:
    """Word the first fault that pydantic found as `field: cause`."""
    fault = error.errors()[0]
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    shown = reprlib.repr(fault["input"])
    cause = {
        "value_error": fault["msg"].removeprefix("Value error, "),
        "missing": "is required",
        "model_type": f"must be a table of fields, not {shown}",
        "tuple_type": f"must be a list, not {shown}",
    }.get(fault["type"], f"{fault['msg'].replace('Input should', 'must')}, not {shown}")
    return f"{path}: {cause}" if path else cause


class CheckedFields(BaseModel):
    """An immutable table of fields whose keys may be spelt loosely."""

    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True)
    means: ClassVar[dict[str, str]] = {}  # a mean time that may stand in for a rate

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        names = [field.alias or name for name, field in cls.model_fields.items()]
        tidy = tidy_keys(data, [*names, *cls.means])
        for mean, rate in cls.means.items():
            rate_from_mean(tidy, mean, rate)
        return tidy
