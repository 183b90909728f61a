"""The sections of a flowgraph other than its blocks and connections."""

from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from beambits.core.parameters import PhaseBits, Width, spelled
from beambits.core.validation import Real, Settings, Whole
from beambits.solver import PowerModel

FORMAT = 1
MAX_BLOCKS = 1000
MAX_FRAMES = 2**32

Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Count = Annotated[Whole, Field(ge=1, le=MAX_FRAMES)]
Seed = Annotated[Whole, Field(ge=0, lt=2**64)]
Burst = Annotated[Whole, Field(ge=8, le=1 << 18)]


class FrameSettings(Settings):
    length: Annotated[Whole, Field(ge=1, le=2**40)] = 4096
    count: Count | None = None
    calibration: Burst = 4096


class RunSettings(Settings):
    frame: FrameSettings = Field(default_factory=FrameSettings)
    seed: Seed = 0
    fold: bool = True


class Roles(Settings):
    """The blocks that a training stage configures or reads. Each defaults to the only one of its kind."""

    source: Name | None = None
    precoder: Name | None = None
    dac: Name | None = None
    tx_array: Name | None = None
    channel: Name | None = None
    noise: Name | None = None
    rx_array: Name | None = None
    adc: Name | None = None
    combiner: Name | None = None


class Pilots(Settings):
    length: Burst | None = None
    preamble: Burst = 128
    estimator: Annotated[Literal["ls", "sparse"], BeforeValidator(spelled("ls", "sparse"))] = "ls"
    bits: PhaseBits = 5
    tx_beams: Width | None = None
    rx_beams: Width | None = None
    tx_rows: Width = 1
    rx_rows: Width = 1


_terms: dict[str, Any] = {term.name: (Real, term.default) for term in fields(PowerModel)}
PowerTerms = create_model("PowerTerms", __base__=Settings, **_terms)


class TrainingSettings(Settings):
    solver: str | Callable[..., Any] = "ee"
    options: dict[str, Any] = Field(default_factory=dict)
    csi: Annotated[Literal["perfect", "pilots"], BeforeValidator(spelled("perfect", "pilots"))] = "perfect"
    pilots: Pilots = Field(default_factory=Pilots)
    power: PowerTerms = Field(default_factory=PowerTerms)  # type: ignore[valid-type]
    blocks: Roles = Field(default_factory=Roles)
