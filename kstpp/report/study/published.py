"""Figures that others published, as they printed them. Reports show them only in columns labelled as theirs.

"Paper" is the paper that introduced KSTPP. EarthquakeNPP is by Stockman, Lawson and Werner.
"""

PAPER, EARTHQUAKE_NPP = "Paper", "EarthquakeNPP"


def _by_model(keys: tuple[str, ...], **rows: tuple[str, ...]) -> dict[str, dict[str, str]]:
    return {model: {key: text for key, text in zip(keys, row, strict=True) if text} for model, row in rows.items()}


_ERRORS = ("marginal_error", "full_error")
_PREDICTION = ("distance", "time_rmse", "epoch_seconds")
_LIKELIHOODS = ("temporal_log_likelihood", "spatial_log_likelihood", "log_likelihood")
_SYN1_LAGS = ("kernel_correlation_0", "kernel_correlation_0_26", "kernel_correlation_1_77")
_SYN2_LAGS = ("kernel_correlation_0", "kernel_correlation_0_26", "kernel_correlation_0_52")

FIGURES: dict[str, list[dict[str, dict[str, str]]]] = {
    "syn1": [
        _by_model(
            _ERRORS,
            kstpp=("0.0444 ± 0.00396", "0.0652 ± 0.00480"),
            sthp=("0.145 ± 0.0241", "0.177 ± 0.0744"),
            nstpp=("0.0557 ± 0.00650", "0.868 ± 0.00941"),
            deepstpp=("0.125 ± 0.0189", "0.378 ± 0.0365"),
            nhp=("0.135 ± 0.0308", ""),
            thp=("0.814 ± 0.0710", ""),
        ),
        _by_model(_SYN1_LAGS, kstpp=("0.9932", "0.9932", "0.8706"), sthp=("0.6409", "0.6409", "-0.6409")),
    ],
    "syn2": [
        _by_model(
            _ERRORS,
            kstpp=("0.0200 ± 0.00350", "0.0367 ± 0.0143"),
            sthp=("0.0842 ± 0.0187", "0.123 ± 0.0473"),
            nstpp=("0.0299 ± 0.00478", "0.864 ± 0.00326"),
            deepstpp=("0.0777 ± 0.0152", "0.387 ± 0.0247"),
            nhp=("0.0234 ± 0.00437", ""),
            thp=("0.191 ± 0.0287", ""),
        ),
        _by_model(_SYN2_LAGS, kstpp=("0.7502", "0.7503", "0.7507"), sthp=("-0.4379", "-0.4379", "-0.4379")),
    ],
    "nonseparable": [_by_model(_ERRORS, kstpp=("0.0361", "0.0361"))],
    "earthquake": [
        _by_model(
            _PREDICTION,
            kstpp=("6.72 ± 0.014", "0.372 ± 0.000", "19.7"),
            poisson=("9.45 ± 0.000", "0.412 ± 0.000", ""),
            sthp=("8.35 ± 0.252", "0.424 ± 0.018", ""),
            rmtpp=("", "0.424 ± 0.009", ""),
            nhp=("", "1.86 ± 0.023", ""),
            thp=("", "2.44 ± 0.021", ""),
            njsde=("9.98 ± 0.024", "0.465 ± 0.009", ""),
            nstpp=("8.11 ± 0.000", "0.547 ± 0.010", "25.5"),
            deepstpp=("9.20 ± 0.000", "0.341 ± 0.000", "0.8"),
            dstpp=("6.77 ± 0.193", "0.375 ± 0.001", "29.3"),
        ),
        _by_model(
            ("sparsity_0", "sparsity_0_26", "sparsity_0_52", "sparsity_10_35"),
            kstpp=("0.886", "0.967", "0.991", "1.000"),
        ),
    ],
    "covid19": [
        _by_model(
            _PREDICTION,
            kstpp=("0.392 ± 0.000", "0.100 ± 0.000", "24.5"),
            poisson=("0.818 ± 0.000", "0.113 ± 0.000", ""),
            sthp=("0.422 ± 0.000", "0.100 ± 0.001", ""),
            rmtpp=("", "1.32 ± 0.024", ""),
            nhp=("", "2.13 ± 0.100", ""),
            thp=("", "0.611 ± 0.008", ""),
            njsde=("0.641 ± 0.009", "0.137 ± 0.001", ""),
            nstpp=("0.560 ± 0.000", "0.145 ± 0.002", "21.3"),
            deepstpp=("0.687 ± 0.000", "0.197 ± 0.000", "1.3"),
            dstpp=("0.419 ± 0.001", "0.093 ± 0.000", "43.9"),
        )
    ],
    "citibike": [
        _by_model(
            _PREDICTION[:2],
            kstpp=("0.031 ± 0.000", "0.206 ± 0.000"),
            poisson=("0.452 ± 0.000", "0.239 ± 0.000"),
            sthp=("0.032 ± 0.000", "0.633 ± 0.126"),
            rmtpp=("", "2.07 ± 0.015"),
            nhp=("", "2.36 ± 0.056"),
            thp=("", "1.46 ± 0.009"),
            njsde=("0.707 ± 0.001", "0.264 ± 0.005"),
            nstpp=("0.705 ± 0.000", "0.355 ± 0.013"),
            deepstpp=("0.044 ± 0.000", "0.234 ± 0.000"),
            dstpp=("0.031 ± 0.000", "0.200 ± 0.002"),
        )
    ],
    "sanjac": [
        _by_model(
            _LIKELIHOODS,
            etas=("1.1325", "-5.3981", "-4.266"),
            autostpp=("1.062", "-6.397", "-5.335"),
            deepstpp=("1.082", "-6.930", "-5.848"),
            nstpp=("1.132", "-8.210", "-7.078"),
            poisson=("0.7939", "-9.2405", "-8.447"),
        )
    ],
}

_CALIFORNIA = {
    "comcat_25": ("The ANSS Comprehensive Catalog for California, from magnitude 2.5", "1.4343 -8.6898 -7.2554 -8.611"),
    "scedc_20": ("The SCEDC catalog of southern California, from magnitude 2.0", "2.5410 -7.5342 -4.9932 -6.400"),
    "scedc_25": ("The SCEDC catalog of southern California, from magnitude 2.5", "2.1394 -7.5380 -5.3986 -6.707"),
    "scedc_30": ("The SCEDC catalog of southern California, from magnitude 3.0", "1.8403 -7.6206 -5.7803 -6.845"),
    "saltonsea_10": ("The Salton Sea part of the QTM catalog (Ross et al. 2019)", "2.3320 -2.3151 0.0170 -1.286"),
    "white_06": ("The San Jacinto fault from magnitude 0.6 (White et al. 2019)", "2.0211 -4.2611 -2.2400"),
}
"""What each is; then ETAS's temporal, spatial and joint log-likelihood, and any joint one of AutoSTPP."""
CATALOGS = ("sanjac", *_CALIFORNIA)
"""EarthquakeNPP's."""
for _name, (_, _printed) in _CALIFORNIA.items():
    _figures = tuple(_printed.split())
    _neural = {"autostpp": ("", "", _figures[3])} if _figures[3:] else {}
    FIGURES[_name] = [_by_model(_LIKELIHOODS, etas=_figures[:3], **_neural)]

ABLATIONS: dict[str, dict[tuple[int, ...] | str, tuple[str, str]]] = {
    "quadrature": {
        (4, 4, 4): ("0.445", "0.103"),
        (8, 8, 8): ("0.400", "0.101"),
        (12, 12, 12): ("0.397", "0.102"),
        (16, 16, 16): ("0.393", "0.102"),
    },
    "influence_grid": {
        (4, 4, 4): ("0.393", "0.0986"),
        (8, 8, 8): ("0.391", "0.0985"),
        (12, 12, 12): ("0.391", "0.0999"),
        (16, 16, 16): ("0.394", "0.101"),
    },
    "kernel": {"matern52": ("0.392", "0.100"), "se": ("0.393", "0.101")},
}
"""Distance and time RMSE on COVID19, by the setting that was varied and its value."""

COSTS = {
    "length": {
        50: ("1.39", "0.40", "1.03", "0.96"),
        100: ("2.43", "1.18", "1.72", "1.44"),
        150: ("4.12", "3.91", "3.07", "2.39"),
        200: ("6.82", "6.81", "4.32", "3.20"),
        250: ("10.37", "10.61", "6.37", "4.61"),
    },
    "quadrature": {
        4: ("1.54", "1.05", "1.79", "1.72"),
        8: ("2.14", "1.03", "2.00", "1.78"),
        12: ("3.20", "1.20", "2.27", "1.74"),
        16: ("3.61", "1.10", "2.70", "1.93"),
        24: ("5.39", "1.20", "3.91", "2.72"),
    },
    "grid": {
        4: ("0.86", "0.10", "1.49", "1.28"),
        12: ("0.96", "0.20", "2.30", "1.58"),
        16: ("0.95", "0.20", "2.50", "1.84"),
        24: ("0.99", "0.20", "3.31", "1.96"),
    },
}
"""Seconds of an epoch and of prediction, then GB in each, by the size that was varied and its value."""

SLICE_LAGS = {
    "syn1": (0.0, 0.26, 1.77),
    "syn2": (0.0, 0.26, 0.52),
    "nonseparable": (0.0, 0.13, 0.26, 0.48, 0.65),
    "earthquake": (0.0, 0.26, 0.52, 10.35),
}
"""The lags at which the paper shows each kernel."""

STAND_INS = {"covid-small": "covid19", "citibike-small": "citibike"}
"""Sets that train on the validation split of another."""

ASSUMED_REGION = ("syn1", "syn2", "nonseparable")
"""Processes whose region the paper does not state. Every error depends on it, so ours and theirs are not comparable."""

DESCRIPTIONS = {
    "syn1": "A synthetic process in which an event excites its neighbourhood for one unit of time, then inhibits it.",
    "syn2": "A synthetic process in which an event inhibits within a distance of one, and excites beyond it.",
    "nonseparable": "A synthetic process whose influence drifts as it fades, so it is no product of time and space.",
    "earthquake": "Earthquakes in Japan, in 30-day windows, from USGS records as prepared by Chen, Amos and Nickel "
    "(2021). Units are days and degrees.",
    "covid19": "COVID-19 cases in New Jersey, in 7-day windows, from New York Times records as prepared by Chen, Amos "
    "and Nickel (2021). Units are days and degrees.",
    "citibike": "Trips in New York, in 24-hour windows, from Citi Bike records as prepared by Yuan et al. (2023). "
    "Units are hours and degrees.",
    "sanjac": "The San Jacinto part of the QTM earthquake catalog (Ross et al. 2019), as prepared for EarthquakeNPP. "
    "Units are days and km.",
} | {
    name: f"{about}, as prepared for EarthquakeNPP. Units are days and km." for name, (about, _) in _CALIFORNIA.items()
}

NOTES = {
    ("nonseparable", "full_error"): "The paper gives one error, 0.0361, and does not say which of the two it is.",
    ("earthquake", "time_rmse"): "Our KSTPP's time head has more inputs than the paper's, and they were chosen after "
    "these test scores had been seen. So its time RMSE shows no gain over the paper.",
    ("citibike", "distance"): "The centre of the region scores about 0.045, so the paper's 0.452 for Poisson is "
    "probably a slipped decimal point.",
} | {
    (name, "log_likelihood"): "EarthquakeNPP's ETAS has a uniform background and uses magnitudes." for name in CATALOGS
}
"""Remarks under the table that shows a key."""


def publisher(source: str) -> str:
    if source in STAND_INS:
        return f"{PAPER}, full set (not comparable)"
    if source in ASSUMED_REGION:
        return f"{PAPER} (not comparable)"
    return EARTHQUAKE_NPP if source in CATALOGS else PAPER


def figures(source: str) -> dict[str, dict[str, str]]:
    """By model, then by score."""
    merged: dict[str, dict[str, str]] = {}
    for part in FIGURES.get(STAND_INS.get(source, source), []):
        for model, row in part.items():
            merged[model] = merged.get(model, {}) | row
    return merged


def parse(text: str) -> tuple[float, float | None]:
    """The value and the deviation of a printed figure."""
    value, _, deviation = text.partition(" ± ")
    return float(value), float(deviation) if deviation else None
