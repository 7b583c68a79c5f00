"""The units that a config or a data file may name, and the ways in which people spell them.

The library pint converts the units, but it knows far too many. It reads `degrees K` as an angle
times a kelvin, `gr` as the grain, `mb` as the millibarn and `cp` as the cup, and a slip must not
silently become one of those. So `parsing/units.py` looks each name up in these tables, in order:

1. `EXACT_SPELLINGS`, and then `SPELLINGS`, translate a customary spelling for pint.
2. Any other name is accepted only if pint reads it as one of `ALLOWED`.
3. What is left is refused. `DOUBTFUL` has the advice for names that have several meanings.

Entries may be added freely, if they have only one plausible meaning. To change or remove one would
alter or break existing configs.
"""

_SMALL_PREFIXES = ("yocto", "zepto", "atto", "femto", "pico", "nano", "micro", "milli")
_PREFIXES_UP_TO_KILO = (*_SMALL_PREFIXES, "centi", "deci", "kilo")
_LARGE_PREFIXES = ("kilo", "mega", "giga")


def _units(names: str, *prefixes: str) -> set[tuple[str, str]]:
    """Return (prefix, name) for each word of `names`, with no prefix and with each of these."""
    return {(prefix, name) for name in names.split() for prefix in ("", *prefixes)}


# The accepted pairs (prefix, unit), by pint's names. Mm, Ms and ML are left out, because they are
# likely slips for mm, ms and mL.
ALLOWED = (
    _units("meter liter poise stokes bar torr newton meter_Hg meter_H2O", *_PREFIXES_UP_TO_KILO)
    | _units("gram", *_PREFIXES_UP_TO_KILO, "mega")
    | _units("second kelvin", *_SMALL_PREFIXES, "kilo")
    | _units("pascal", "hecto", *_SMALL_PREFIXES, *_LARGE_PREFIXES)
    | _units("joule watt hertz electron_volt", *_SMALL_PREFIXES, *_LARGE_PREFIXES)
    | _units("year dalton parsec calorie", *_LARGE_PREFIXES)
    | _units("micron angstrom inch foot yard mile astronomical_unit light_year")
    | _units("cubic_centimeter cubic_inch cubic_foot gallon")
    | _units("metric_ton pound ounce unified_atomic_mass_unit proton_mass")
    | _units("minute hour day week month")
    | _units("degree_Celsius degree_Fahrenheit degree_Rankine")
    | _units("delta_degree_Celsius delta_degree_Fahrenheit")
    | _units("standard_atmosphere pound_force_per_square_inch inch_Hg inch_H2O barye dyne erg")
    | _units("kilometer_per_hour mile_per_hour standard_gravity")
    | _units("radian percent ppm")
)

# Spellings that are accepted in any letter case, each with what pint is given in its place.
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
# Spellings that are accepted only as they stand here: other capitals would make them other units.
EXACT_SPELLINGS = {
    "gm": "g",
    "mb": "mbar",
    "pa": "Pa",
    "Pas": "(Pa*s)",
    "mPas": "(mPa*s)",
    "k_B": "boltzmann_constant",
}

# Ambiguous names, in lower case. Each has the sentences that follow "the unit ... is not clear."
DOUBTFUL = {
    "gr": "It may be the gram or the grain. For the gram write g.",
    "c": "For Celsius write degC.",
    "f": "For Fahrenheit write degF.",
    "k": "For kelvin write K, and for a thousand write e3.",
    "cps": "For centipoise write cP, and for a rate write /s.",
    "rpm": "It may count turns or radians. Write /min or /s.",
    "mpa": "Write mPa or MPa.",
} | dict.fromkeys(("°", "deg", "degree", "degrees"), "Name the scale, as in K, degC or degF.")
