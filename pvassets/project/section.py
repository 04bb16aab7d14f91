"""What every section of a settings file shares."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


class Section(BaseModel):
    """Settings that refuse unknown keys. A field's docstring is its line in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        # A key given in two spellings keeps the odd one, which is then refused as unknown.
        known = cls.model_fields.keys() - values.keys()
        return {key.lower() if key.lower() in known else key: v for key, v in values.items()}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Paths = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
"""A path or a glob, or a list of them, relative to the settings file."""
