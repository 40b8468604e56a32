"""season(t): the yearly cycle."""

from typing import Self

from kstpp.data.domain import Domain
from kstpp.data.periods import NAMED_PERIODS
from kstpp.models.kstpp.background.random_effects import has_dated
from kstpp.models.kstpp.background.rhythm import Rhythm
from kstpp.models.kstpp.spec import Spec

_BESIDE_COVARIATES = (0.3, 6.0)
"""The amplitude, and its anchor. Weather takes the very part of a season that would show that there is one."""


class Season(Rhythm):
    name = "season"

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        if not settings.season:
            return None
        return cls([NAMED_PERIODS["yearly"]], None, 9.0, *(_BESIDE_COVARIATES if has_dated(domain) else ()))
