"""Where a fit's rows are, and the little that must be known of them without reading them."""

from dataclasses import dataclass

from .._errors import GLMError
from ..covariance._diagonal import Identity
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from .baseline import constant_coefficients
from .sample import Sample


@dataclass(eq=False)
class InMemory:
    sample: Sample
    # The rows are one chunk of those that were fitted, in the second pass of a streamed fit.
    is_chunk: bool = False

    @property
    def log_determinant(self) -> float:
        return self.sample.Sigma.log_determinant

    @property
    def nullity(self) -> int:
        return self.sample.Sigma._nullity

    @property
    def is_ordinary(self) -> bool:
        return isinstance(self.sample.Sigma, Identity)

    @property
    def has_offset(self) -> bool:
        return self.sample.offset is not None

    def implicit_constant(self, factor: Factor) -> Doubled | None:
        return constant_coefficients(
            self.sample.X.verified()[self.sample.rows(slice(None))], factor
        )

    def rows(self, what: str) -> Sample:
        self.sample.X.verified()
        self.sample.y.verified()
        return self.sample


@dataclass(eq=False)
class Streamed:
    log_determinant: float
    is_ordinary: bool
    constant: Doubled | None
    nullity = 0
    has_offset = False

    def implicit_constant(self, factor: Factor) -> Doubled | None:
        return self.constant

    def rows(self, what: str) -> Sample:
        raise GLMError(
            f"{what} needs the rows of the data, which a streamed fit does not keep. Results for "
            "each row come from a second pass: glm.streaming.influence_chunks or influence_dask."
        )
