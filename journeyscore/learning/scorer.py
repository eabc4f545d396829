"""A fitted classifier: what it adds to a base margin."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from journeyscore.arrays import Floats, Floats32
from journeyscore.learning.forest import Forest, add_forest, read_forest
from journeyscore.parts import ModelParts


@dataclass(frozen=True)
class Scorer:
    linear: Floats32  # [F + 1]; the intercept comes last
    bounds: Floats32  # [2, F]; the range seen in training, beyond which the line is not followed
    booster: bytes  # XGBoost UBJSON, possibly of no trees

    @cached_property
    def forest(self) -> Forest:
        return read_forest(self.booster)

    def margin(self, features: Floats32) -> Floats:
        """[rows], for C-ordered `features` [rows, F]."""
        bounded = np.minimum(np.maximum(features, self.bounds[0]), self.bounds[1])
        margin = (bounded @ self.linear[:-1] + self.linear[-1]).astype(np.float64)
        add_forest(self.forest, bounded, margin)
        return margin

    def add_to(self, parts: ModelParts, name: str) -> None:
        parts.arrays[f"{name}_linear"] = self.linear
        parts.arrays[f"{name}_bounds"] = self.bounds
        parts.boosters[name] = self.booster

    @classmethod
    def from_parts(cls, parts: ModelParts, name: str) -> Self:
        return cls(parts.arrays[f"{name}_linear"], parts.arrays[f"{name}_bounds"], parts.boosters[name])
