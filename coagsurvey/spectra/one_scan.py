"""Converts one scan of an instrument's file into a `Table` in SI units.

A "scan" is one measured size distribution, with an "amount" in each "channel" (a size, or a range
of sizes). An amount sums the particles' number, diameter, surface, volume or mass, which is called
its "weight". It is either the content of its channel, or a density such as dN/dD or dV/dlogD.
`file_keys.py` and `series.py` call `take_scan`, which works in these steps:

1. Find the factor that takes the amounts to SI units, and a logarithmic density to one per unit of
   ln(size). Amounts in per cent are scaled by the file's own total, if it states one.
2. Leave out open channels, such as >32 µm, whose particles have no definite size.
3. If the channels have edges, multiply a density by their widths, to get the amount in each.
   Otherwise the table is a density that is sampled at the middles, or else a set of single sizes.
4. Add the warnings and the report, from `scan_report.py` and `size_checks.py`.

The table's numbers are hashed into the runs' names, by which stored runs are recognised. So the
order of the arithmetic and the rounding must stay. The rounding drops the last digits, in which the
file's units would show. The rules of steps 2 and 3 are conventions that docs/spectra.md, "From
channels to particles", promises to users. Only the messages are free to change.

`scans.amount` is the parsed title of the amounts. Its `kind` is the size in a density's
denominator, and its `scale` is the logarithm there, such as "ln" or "log". For dN/dD the scale is
"", and for an amount that is no density both are None. TSI is a maker of instruments.
"""

import math

from coagsurvey.core.dimensions import MASS_DENSITY, PLAIN, VOLUME, Dimension, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.material import WATER
from coagsurvey.spectra.scan_report import channel_warnings, with_report
from coagsurvey.spectra.scans import Scans
from coagsurvey.spectra.size_checks import size_warnings
from coagsurvey.spectra.sizes import Channel, in_equal_ratios, join_channels, si_conversion
from coagsurvey.spectra.table import DIMENSIONS, Table
from coagsurvey.spectra.titles import AERODYNAMIC, AMOUNT, Title

_DIGITS = 13  # significant digits that a converted amount keeps


def take_scan(scans: Scans, scan: int) -> Table:
    """Return the scan with this index, counted from 0. Raises InputError if it is faulty."""
    amounts = scans.amounts(scan)
    _, size_dimension = si_conversion(scans.size, scans.where)
    factor, number_dimension = _amount_conversion(scans, scan, amounts, size_dimension)
    usable = _usable_channels(scans, scan, amounts)

    table = Table(
        kind=str(scans.size.kind),
        sizes=(),
        amounts=(),
        is_density=False,
        dimensions=(size_dimension, number_dimension),
        where=scans.where,
        weight=scans.amount.weight,
        sphere_density=_sphere_density(scans, scan),
        scan=scan + 1 if scans.count > 1 else None,
        moment=scans.clock.timestamp(scan),
    )
    if any(channel.low != channel.high for channel in usable):
        table = _filled_between_edges(table, scans, usable, factor)
    else:
        table = _filled_at_sizes(table, scans, usable, factor)

    left_out = sorted(amounts.keys() - usable.keys())
    warnings = (
        *scans.warnings,
        *channel_warnings(scans, table, left_out, channels_with_values=len(amounts)),
        *size_warnings(scans, scan, table),
    )
    omits_particles = any(amounts[channel] for channel in left_out)
    return with_report(table._replace(warnings=warnings), scans, scan, omits_particles)


def _amount_conversion(
    scans: Scans, scan: int, amounts: dict[Channel, float], size_dimension: Dimension
) -> tuple[float, Dimension | None]:
    """Return the factor for the amounts (step 1), and the dimension of a number of particles.

    The dimension is None if the amounts are shares of an unknown total. With s the file's size and
    X the size in the title of a density, dN / d ln s = (d ln X / d ln s) dN / d ln X. For spheres
    with mass ~ s^a ~ X^b that derivative is a / b. A logarithm to base 10 adds a factor 1 / ln 10.
    """
    size, amount = scans.size, scans.amount
    factor, dimension = si_conversion(amount, scans.where)
    is_linear_density = amount.scale == ""  # such as dN/dD
    if is_linear_density:
        if amount.kind != size.kind and {amount.kind, size.kind} != {"diameter", AERODYNAMIC}:
            raise InputError(
                f"{scans.where}: {amount.text!r} needs a column of the {amount.kind}. Give the "
                "sizes so, or give a density per logarithm, such as dN/dlogD."
            )
        dimension = dimension.times(size_dimension)
    elif amount.kind:  # a logarithmic density, such as dN/dlogD
        ln_of_base = 1 if amount.scale == "ln" else math.log(10)
        factor *= _mass_exponent(size.kind) / _mass_exponent(amount.kind) / ln_of_base

    if size_dimension == PLAIN:  # a file without units
        return factor, dimension
    weight_dimension = DIMENSIONS[amount.weight]
    if amount.unit == "%":
        total = scans.total_in_file(scan)
        if not total or total.weight != amount.weight or amount.kind:  # or it is a density
            return factor, None
        factor = total.value / (sum(amounts.values()) or 1)
        dimension = weight_dimension.times(VOLUME, -1)
    return factor, dimension.times(weight_dimension, -1)


def _mass_exponent(kind: str | None) -> int:
    """Return the power of this kind of size to which a sphere's mass is proportional."""
    return 1 if kind in ("volume", "mass") else 3


def _usable_channels(
    scans: Scans, scan: int, amounts: dict[Channel, float]
) -> dict[Channel, float]:
    """Return the amounts without the open channels (step 2), and refuse a scan that is left empty.

    A channel that begins at size 0 counts as open too, if its amount is per logarithm or weighted:
    its number of particles is then undetermined.
    """
    zero_is_open = bool(scans.amount.scale) or scans.amount.weight != "number"
    usable = {
        channel: amount
        for channel, amount in amounts.items()
        if not (channel.is_open or (zero_is_open and channel.low == 0))
    }
    if not any(usable.values()):
        line, _ = scans.sheet.channels[0].cell(scan)
        raise InputError(
            f"{scans.path}, line {line}: scan {scan + 1} needs some particles, in a channel that "
            "is not open. "
            "Choose another with `scan`."
        )
    return usable


def _sphere_density(scans: Scans, scan: int) -> float | None:
    """Return the density in kg/m^3 of the spheres by which a TSI instrument weighted its amounts.

    The result is None for any other file, and for amounts that are numbers.
    """
    weight = scans.amount.weight
    if not scans.instrument.is_tsi or weight == "number":
        return None
    density, unit = scans.find_value("(aerosol|particle)?density", scan) or (0, "")
    if scans.size.kind == AERODYNAMIC and density not in (0, 1):  # not stated, or 1 g/cm^3
        raise InputError(
            f"{scans.where}: at a density of {density:g} g/cm^3 it is not clear with which "
            f"diameter its {weight} was worked out. Export it by number."
        )
    if weight != "mass":
        return WATER  # any density would do, since only a mass depends on it
    if density <= 0:
        raise InputError(
            f"{scans.where}: the file has masses, and not the density that they are for. Export it "
            "by number."
        )
    return rounded(density * _density_factor(unit))


def _density_factor(unit: str) -> float:
    """Return the factor to kg/m^3. A unit that is missing or not understood is taken as g/cm^3."""
    # WATER, which is 1000 kg/m^3, serves here as the factor from g/cm^3.
    try:
        factor, dimension = Title("", AMOUNT, unit).conversion
    except InputError:
        return WATER
    return factor if dimension == MASS_DENSITY else WATER


def _filled_between_edges(
    table: Table, scans: Scans, amounts: dict[Channel, float], factor: float
) -> Table:
    """Return the table with the channels' edges, and the amount between each two."""

    def width(channel: Channel) -> float:
        if scans.amount.scale is None:  # the amount is no density
            return 1
        if scans.amount.scale == "":
            return channel.high - channel.low
        return math.log(channel.high / channel.low)

    contents = [
        rounded(factor * amount * width(channel), _DIGITS) for channel, amount in amounts.items()
    ]
    edges, contents = join_channels(scans.path, scans.sheet, list(amounts), contents)
    return table._replace(
        edges=tuple(rounded(edge) for edge in edges),
        amounts=tuple(contents),
        is_histogram=scans.instrument.is_tsi,  # as TSI's optical sizer assumes for its own mass
    )


def _filled_at_sizes(
    table: Table, scans: Scans, amounts: dict[Channel, float], factor: float
) -> Table:
    """Return the table for channels without edges: a density at their middles, or single sizes."""
    is_density = bool(scans.amount.kind)
    may_repeat_sizes = scans.sheet.is_plain and not is_density
    amount_by_size: dict[float, float] = {}
    for channel, amount in amounts.items():
        size = channel.low
        if size in amount_by_size and not may_repeat_sizes:
            line = scans.sheet.channels[channel.position].line
            raise InputError(
                f"{scans.path}, line {line}: the file has a size twice. Mend or remove one."
            )
        converted = amount * factor
        if scans.amount.scale == "":
            converted *= size  # dN / d ln D = D dN/dD
        amount_by_size[size] = amount_by_size.get(size, 0) + converted
    if is_density and len(amount_by_size) < 2:
        raise InputError(
            f"{scans.where}: a density needs two sizes, to tell the channels' widths. Give more "
            "sizes, or the channel's edges."
        )

    sizes = list(amount_by_size)
    if scans.instrument.is_tsi:
        sizes = in_equal_ratios(sizes)  # undoes the file's rounding to three digits
    values = list(amount_by_size.values())
    if factor != 1:
        values = [rounded(value, _DIGITS) for value in values]
    table = table._replace(sizes=tuple(sizes), amounts=tuple(values), is_density=is_density)
    return table if is_density else _as_density_if_channels(table, scans.sheet.is_plain)


def _as_density_if_channels(table: Table, is_plain: bool) -> Table:
    """Divide the amounts by the widths of inferred channels, unless they are of single sizes.

    Fewer than three sizes are single sizes. So are those of a plain table (one whose header names
    its columns), if it has absolute numbers of particles, or if they are unevenly spaced.
    """
    _, number_dimension = table.dimensions
    has_absolute_numbers = table.weight == "number" and number_dimension is not None
    if len(table.sizes) < 3 or (is_plain and has_absolute_numbers):
        return table
    unit_density = table._replace(amounts=(1.0,) * len(table.sizes)).channels
    if is_plain and not unit_density.is_even:
        return table
    log_widths = unit_density.counts  # what each channel holds at a density of 1 per ln(size)
    densities = tuple(rounded(density, _DIGITS) for density in table.amounts / log_widths)
    return table._replace(amounts=densities, is_density=True)
