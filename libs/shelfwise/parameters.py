"""The base of every settings class, so that the library and the configuration file share one declaration."""

from pydantic import BaseModel, ConfigDict


class Parameters(BaseModel):
    """Frozen, validated settings. The docstring under each field becomes its line in the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
    )
