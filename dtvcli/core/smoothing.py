"""The options that every restoring method has."""

from dataclasses import dataclass
from typing import Self

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.iteration import Stop
from dtvcli.errors import OptionError


@dataclass(frozen=True)
class Smoothing:
    """How much to smooth and when to stop; None is automatic."""

    weight: float | None
    sigma: float | None
    strength: float
    tol: float | None
    max_iter: int | None

    @classmethod
    def checked(
        cls, weight: Auto = None, sigma: Auto = None, strength: Auto = None, tol: Auto = None, max_iter: Auto = None
    ) -> Self:
        """From a caller's values."""
        weight, strength = checks.number("weight", weight), checks.number("strength", strength)
        if weight is not None and strength is not None:
            raise OptionError("strength", "multiplies the automatic weight, so it cannot go with a given weight")
        return cls(
            weight,
            checks.number("sigma", sigma),
            1.0 if strength is None else strength,
            checks.number("tol", tol),
            checks.count("max_iter", max_iter),
        )

    def stop(self, default: Stop) -> Stop:
        """`default`, with whatever was given in its place."""
        limit = self.max_iter or default.max_iter
        return default._replace(max_iter=limit) if self.tol is None else Stop(self.tol, limit)
