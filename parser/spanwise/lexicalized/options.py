"""The [lexicalized] table of a config."""

from pydantic import Field

from spanwise.settings import Settings


class LexicalizedOptions(Settings):
    min_word_count: int = Field(default=3, ge=1)
    smoothing: float = Field(default=5.0, gt=0, allow_inf_nan=False)
    threshold: float = Field(default=0.02, ge=0, lt=1)
