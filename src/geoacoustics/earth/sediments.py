"""Which kind of sediment a sound speed and a density suggest."""

import math

# Density (kg/m³) and sound speed over the bottom water's, of surface samples from the continental terrace: from SOURCE,
# as the uacpy library quotes it. They are means, but for clayey silt the medians that the source recommends.
CLASSES = {
    "coarse sand": (2034, 1.201),
    "fine sand": (1962, 1.152),
    "very fine sand": (1878, 1.120),
    "silty sand": (1783, 1.086),
    "sandy silt": (1769, 1.076),
    "silt": (1740, 1.057),
    "sand-silt-clay": (1575, 1.036),
    "clayey silt": (1484, 1.006),
    "silty clay": (1480, 0.990),
}
SOURCE = "Hamilton and Bachman (1982), J. Acoust. Soc. Am. 72(6), table II"
# Our allowance for the scatter of one class about its mean. It is a judgement, not the source's.
SCATTER = (120.0, 0.03)
MAX_SIGMAS = 3.0  # from the nearest class
MAX_UNCERTAINTY = (250.0, 0.07)  # an estimate with a larger sigma spans most of the table


def sediment_class(
    density_kg_m3: float, density_sigma_kg_m3: float, speed_ratio: float, speed_ratio_sigma: float
) -> str | None:
    """The nearest class, or None if the estimate is too vague to choose one or is like none: rock, or gassy mud."""
    if density_sigma_kg_m3 > MAX_UNCERTAINTY[0] or speed_ratio_sigma > MAX_UNCERTAINTY[1]:
        return None
    density_reach, speed_reach = math.hypot(density_sigma_kg_m3, SCATTER[0]), math.hypot(speed_ratio_sigma, SCATTER[1])
    sigmas, name = min(
        (math.hypot((density_kg_m3 - density) / density_reach, (speed_ratio - ratio) / speed_reach), name)
        for name, (density, ratio) in CLASSES.items()
    )
    return name if sigmas <= MAX_SIGMAS else None
