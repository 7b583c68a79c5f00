"""Takes one scan of a file as a Table, and says what that took."""

import math

from coagsurvey.core.dimensions import MASS_DENSITY, PLAIN, rounded
from coagsurvey.core.errors import InputError
from coagsurvey.core.field_units import field_unit, in_field_units
from coagsurvey.core.material import WATER
from coagsurvey.spectra.scans import Scans
from coagsurvey.spectra.size_checks import doubts_of_sizes
from coagsurvey.spectra.sizes import Channel, converted, in_equal_ratios, joined
from coagsurvey.spectra.table import DIMENSIONS, Table
from coagsurvey.spectra.titles import AERODYNAMIC, AMOUNT, Title

_HARMLESS = 0.01  # the share of the total that may be in doubt, or differ from the file's own


def take_scan(scans: Scans, scan: int) -> Table:
    """Counted from 0."""
    size, amount, amounts = scans.size, scans.amount, scans.amounts(scan)
    size_dimension = converted(size, scans.where)[1]
    unit, dimension = converted(amount, scans.where)
    if amount.scale == "":
        if amount.kind != size.kind and {amount.kind, size.kind} != {"diameter", AERODYNAMIC}:
            raise InputError(f"{scans.where}: {amount.text!r} needs a column of the {amount.kind}")
        dimension = dimension.times(size_dimension)
    elif amount.kind:
        unit *= (
            _power(size.kind) / _power(amount.kind) / (1 if amount.scale == "ln" else math.log(10))
        )
    stated, in_shares = scans.stated_total(scan), amount.unit == "%" and size_dimension != PLAIN
    if in_shares and stated and stated.weight == amount.weight and not amount.kind:
        unit, in_shares = stated.value / (sum(amounts.values()) or 1), False
        dimension = DIMENSIONS[amount.weight].times(DIMENSIONS["volume"], -1)
    if size_dimension != PLAIN:
        dimension = dimension.times(DIMENSIONS[amount.weight], -1)
    # Down to zero, neither a logarithm nor a weight can tell the number.
    to_zero = amount.scale or amount.weight != "number"
    closed = {c: a for c, a in amounts.items() if not (c.is_open or (to_zero and not c.low))}
    if not any(closed.values()):
        line = scans.sheet.channels[0].cell(scan)[0]
        raise InputError(f"{scans.path}, line {line}: scan {scan + 1} needs some particles")
    table = Table(
        str(size.kind),
        (),
        (),
        False,
        (size_dimension, None if in_shares else dimension),
        scans.where,
        weight=amount.weight,
        sphere_density=_sphere_density(scans, scan),
        scan=scan + 1 if scans.count > 1 else None,
        moment=scans.moment(scan),
    )
    has_edges = any(channel.low != channel.high for channel in closed)
    table = (_between_edges if has_edges else _at_sizes)(scans, table, closed, unit)
    left_out = {channel: amounts.get(channel) for channel in amounts.keys() - closed.keys()}
    warnings = [*scans.warnings, *_of_the_channels(scans, table, left_out, len(amounts))]
    warnings += doubts_of_sizes(scans, scan, table)
    return _reported(scans, scan, table._replace(warnings=tuple(warnings)), any(left_out.values()))


def _power(kind: str | None) -> int:
    """A sphere's mass goes as this power of such a size."""
    return 1 if kind in ("volume", "mass") else 3


def _sphere_density(scans: Scans, scan: int) -> float | None:
    if not scans.instrument.is_tsi or scans.amount.weight == "number":
        return None
    value, unit = scans.beside("(aerosol|particle)?density", scan) or (0, "")
    if scans.size.kind == AERODYNAMIC and value not in (0, 1):
        raise InputError(
            f"{scans.where}: at a density of {value:g} g/cm^3 it is not clear with which diameter "
            f"its {scans.amount.weight} was worked out; export it by number"
        )
    if scans.amount.weight != "mass":
        return WATER
    try:
        factor, dimension = Title("", AMOUNT, unit).conversion
    except InputError:
        dimension = PLAIN
    if value <= 0:
        raise InputError(f"{scans.where}: it has masses, and not the density that they are for")
    return rounded(value * (factor if dimension == MASS_DENSITY else WATER))


def _between_edges(scans: Scans, table: Table, found: dict[Channel, float], unit: float) -> Table:
    def width(channel: Channel) -> float:
        if scans.amount.scale is None:
            return 1
        return (
            math.log(channel.high / channel.low)
            if scans.amount.scale
            else channel.high - channel.low
        )

    amounts = [rounded(unit * amount * width(channel), 13) for channel, amount in found.items()]
    edges, amounts = joined(scans.path, scans.sheet, list(found), amounts)
    table = table._replace(is_histogram=scans.instrument.is_tsi)
    return table._replace(edges=tuple(map(rounded, edges)), amounts=tuple(amounts))


def _at_sizes(scans: Scans, table: Table, found: dict[Channel, float], unit: float) -> Table:
    """Numbers in a plain table are single sizes. Other amounts are channels, if they can be."""
    amount, summed = scans.amount, dict[float, float]()
    for (size, _, index), value in found.items():
        if size in summed and (amount.kind or not scans.sheet.is_plain):
            line = scans.sheet.channels[index].line
            raise InputError(f"{scans.path}, line {line}: a size twice")
        summed[size] = summed.get(size, 0) + value * unit * (size if amount.scale == "" else 1)
    if amount.kind and len(summed) < 2:
        raise InputError(f"{scans.where}: a density needs two sizes")
    sizes = in_equal_ratios(list(summed)) if scans.instrument.is_tsi else summed
    amounts = tuple(value if unit == 1 else rounded(value, 13) for value in summed.values())
    table = table._replace(sizes=tuple(sizes), amounts=amounts, is_density=bool(amount.kind))
    counted = scans.sheet.is_plain and amount.weight == "number" and table.dimensions[1]
    if amount.kind or counted or len(sizes) < 3:
        return table
    widths = table._replace(amounts=(1.0,) * len(sizes)).channels
    if scans.sheet.is_plain and not widths.is_even:
        return table
    densities = (rounded(each, 13) for each in amounts / widths.counts)
    return table._replace(amounts=tuple(densities), is_density=True)


def _of_the_channels(
    scans: Scans, table: Table, left_out: dict[Channel, float | None], count: int
) -> list[str]:
    labels = (repr(scans.sheet.channels[channel.place].title) for channel in sorted(left_out))
    warnings = [f"the open channel {label} is left out" for label in labels]
    if missing := len(scans.channels) - count:
        warnings.append(f"{missing} channels at the ends have no value in this scan")
    if (
        table.is_density
        and not scans.instrument.name
        and (channels := table.channels).doubt > _HARMLESS
    ):
        warnings.append(
            "its sizes are unevenly spaced, or too few to tell the channels' widths. Each is taken "
            f"to reach halfway to the next in the {'' if channels.linear else 'logarithm of the '}"
            f"{table.kind}, which gives {_amount(table, table.total)} in all; other edges could "
            f"change that by {channels.doubt:.0%}"
        )
    title = scans.amount.text.lower()
    if (
        not scans.amount.kind
        and (title[:2] in ("n", "n ", "n_", "n[", "n(") or "conc" in title)
        and scans.sheet.is_plain
    ):
        warnings.append(
            f"{scans.amount.text!r} is taken as the {table.weight.replace('number', 'count')} in "
            f"each channel, which gives {_amount(table, table.total)} in all; if it is a density, "
            "give it a title such as dN/dlogD or dN/dD"
        )
    return warnings


def _amount(table: Table, value: float) -> str:
    size, number = table.dimensions
    if number is None:
        return f"{100 * value:.4g}%"
    dimension = number.times(DIMENSIONS[table.weight], size != PLAIN)
    if table.weight == "volume" and dimension.matches(PLAIN) and size != PLAIN:
        return f"{value * 1e12:.5g} µm³/cm³"
    return in_field_units(value, dimension.unit, 5)


def _reported(scans: Scans, scan: int, table: Table, has_more: bool) -> Table:
    ends = table.edges or (table.channels.ends if table.is_density else table.sizes)
    unit = field_unit(table.dimensions[0].unit, [ends[0], ends[-1]])
    count, stamp = len(table.amounts), scans.stamp(scan)[1][:40]
    words = [f"scan {scan + 1} of {scans.count}" + f" ({stamp})" * bool(stamp)] * (scans.count > 1)
    words += [
        f"{count} {'channels' if table.edges or table.is_density else 'single sizes'} of "
        f"{table.kind.replace('_', ' ')} from {unit.text(ends[0], 3)} to {unit.text(ends[-1], 3)}",
        f"as {scans.amount.symbol}: {_amount(table, table.total)} in all",
    ]
    report, stated = ", ".join(words), scans.stated_total(scan)
    if not (stated and stated.weight == table.weight and table.dimensions[1]):
        return table._replace(report=report)
    own = f"the file states {_amount(table, stated.value)}"
    if has_more or abs(table.total - stated.value) <= _HARMLESS * stated.value:
        return table._replace(report=f"{report} ({own}{' with the open channel' * has_more})")
    differs = f"its channels add up to {_amount(table, table.total)}, and {own}"
    return table._replace(report=report, warnings=(*table.warnings, differs))
