"""The units that a config may name, and how the field spells them.

pint knows far more, and reads `degrees K` as an angle times a kelvin, `gr` as the grain, `mb` as
the millibarn and `cp` as the cup. A slip must not become one of those.
"""

_SMALL = ("yocto", "zepto", "atto", "femto", "pico", "nano", "micro", "milli")
_METRIC, _LARGE = (*_SMALL, "centi", "deci", "kilo"), ("kilo", "mega", "giga")


def _each(names: str, *prefixes: str) -> set[tuple[str, str]]:
    return {(prefix, name) for name in names.split() for prefix in ("", *prefixes)}


# (prefix, unit), by pint's names. Mm, Ms and ML are left out, as slips for mm, ms and mL.
ALLOWED = (
    _each("meter liter poise stokes bar torr newton meter_Hg meter_H2O", *_METRIC)
    | _each("gram", *_METRIC, "mega")
    | _each("second kelvin", *_SMALL, "kilo")
    | _each("pascal", "hecto", *_SMALL, *_LARGE)
    | _each("joule watt hertz electron_volt", *_SMALL, *_LARGE)
    | _each("year dalton parsec calorie", *_LARGE)
    | _each("micron angstrom inch foot yard mile astronomical_unit light_year")
    | _each("cubic_centimeter cubic_inch cubic_foot gallon")
    | _each("metric_ton pound ounce unified_atomic_mass_unit proton_mass")
    | _each("minute hour day week month")
    | _each("degree_Celsius degree_Fahrenheit degree_Rankine")
    | _each("delta_degree_Celsius delta_degree_Fahrenheit")
    | _each("standard_atmosphere pound_force_per_square_inch inch_Hg inch_H2O barye dyne erg")
    | _each("kilometer_per_hour mile_per_hour standard_gravity")
    | _each("radian percent ppm")
)

# In any letter case.
SPELLINGS = {
    "°c": "degC",
    "degc": "degC",
    "oc": "degC",
    "centigrade": "degC",
    "°f": "degF",
    "degf": "degF",
    "°k": "K",
    "degk": "K",
    "min": "minute",
    "mins": "minute",
    "secs": "second",
    "hr": "hour",
    "hrs": "hour",
    "y": "year",
    "yrs": "year",
    "au": "astronomical_unit",
    "kg": "kg",
    "kgs": "kg",
    "lbs": "pound",
    "mcg": "ug",
    "cc": "cc",
    "ccm": "cc",
    "lpm": "(liter/minute)",
    "hpa": "hPa",
    "kpa": "kPa",
    "mmhg": "mmHg",
    "mtorr": "mtorr",
    "cp": "cP",
    "hz": "Hz",
}
# Only as they stand here, since capitals would make them other units.
EXACT_SPELLINGS = {
    "gm": "g",
    "mb": "mbar",
    "pa": "Pa",
    "Pas": "(Pa*s)",
    "mPas": "(mPa*s)",
    "k_B": "boltzmann_constant",
}

DOUBTFUL = {
    "gr": "it may be the gram or the grain; write g",
    "c": "for Celsius write degC",
    "f": "for Fahrenheit write degF",
    "k": "for kelvin write K, and for a thousand e3",
    "cps": "for centipoise write cP, and for a rate /s",
    "rpm": "it may count turns or radians; write /min or /s",
    "mpa": "write mPa or MPa",
} | dict.fromkeys(("°", "deg", "degree", "degrees"), "name the scale, as in K, degC or degF")
