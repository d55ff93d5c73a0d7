"""What the sections of a study file have in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, StringConstraints, ValidationInfo


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def as_list(value: Any) -> Any:
    """Wrap a single value in a list, so that a key takes one value or several."""
    return value if isinstance(value, list | tuple) else [value]


def beside_study(path: str, info: ValidationInfo) -> str:
    """Resolve a path from the study file's folder, or from the current one if the study has no file."""
    folder = (info.context or {}).get("folder", Path.cwd())
    located = folder / Path(path).expanduser()
    # Studies written on Windows separate folders with backslashes.
    return str(located if located.exists() else folder / Path(path.replace("\\", "/")).expanduser())


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Names = Annotated[list[Name], BeforeValidator(as_list)]
