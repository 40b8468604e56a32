"""season(t): the yearly cycle."""

from typing import Self

from kstpp.data.domain import Domain
from kstpp.models.kstpp.background.rhythm import Rhythm
from kstpp.models.kstpp.settings import NAMED_PERIODS, WarpedSettings


class Season(Rhythm):
    name = "season"

    @classmethod
    def of(cls, settings: WarpedSettings, domain: Domain) -> Self | None:
        return cls([NAMED_PERIODS["yearly"]], None, lengthscale=9.0) if settings.season else None
