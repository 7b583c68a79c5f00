"""Tells the user what was read from one scan of a file, and what had to be assumed.

A "scan" is one measured size distribution, with an amount in each "channel" (a size, or a range of
sizes). Once `one_scan.py` has converted it to a `Table`, it takes from here the warnings about the
channels, and a report of one line, by which a user can see whether the file was understood:

    scan 3 of 97 (06/12/17 10:49:49), 107 channels of diameter from 21.3 nm to 1000 nm,
    as dN/dlogD: 1790.1 cm⁻³ in all (the file states 1790.1 cm⁻³)

Each text is later printed after the file's name, to which its "its" refers. Nothing here changes
the spectrum, so the words and the tolerance are free to change, though docs/spectra.md quotes both.

An amount is either its channel's content or a density such as dN/dlogD. Its "weight" is what it
sums over the particles, such as their number or their mass. An "open" channel lacks one edge.
"""

from collections.abc import Iterator

from coagsurvey.core.dimensions import PLAIN
from coagsurvey.core.display_units import display_unit, in_display_units
from coagsurvey.spectra.scans import Scans
from coagsurvey.spectra.sizes import Channel
from coagsurvey.spectra.table import DIMENSIONS, Table

# The share of the total that may be in doubt, or differ from the file's own, without a warning.
_TOTAL_TOLERANCE = 0.01


def channel_warnings(
    scans: Scans, table: Table, left_out: list[Channel], channels_with_values: int
) -> Iterator[str]:
    """Yield the warnings on channels that were left out, or whose widths or meaning were guessed.

    Args:
        scans: The whole file.
        table: One scan of it, as it has been read.
        left_out: The open channels, such as >32 µm, which the table lacks.
        channels_with_values: In how many of the file's channels this scan has a value.
    """
    for channel in left_out:
        yield f"the open channel {scans.sheet.channels[channel.position].title!r} is left out."

    without_values = len(scans.channels) - channels_with_values
    if without_values:
        yield f"{without_values} channels at the ends have no value in this scan, and are left out."

    if table.is_density and not scans.instrument.name:  # a known instrument's spacing is trusted
        channels = table.channels
        uncertainty = channels.relative_uncertainty
        if uncertainty > _TOTAL_TOLERANCE:
            coordinate = table.kind if channels.linear else f"logarithm of the {table.kind}"
            yield (
                "its sizes are unevenly spaced, or too few to tell the channels' widths. Each "
                f"channel is taken to reach halfway to the next in the {coordinate}, which gives "
                f"{_amount_text(table, table.total)} in all. Other edges could change that by "
                f"{uncertainty:.0%}. If you know the edges, give each size as a range."
            )

    # A "plain" table is one whose header names its sizes and its amounts.
    is_density = bool(scans.amount.kind)  # whether the file's own title is that of a density
    if scans.sheet.is_plain and not is_density and _could_name_a_density(scans.amount.text):
        content = "count" if table.weight == "number" else table.weight
        yield (
            f"{scans.amount.text!r} is taken as the {content} in each channel, which gives "
            f"{_amount_text(table, table.total)} in all. If it is a density, give it a title such "
            "as dN/dlogD or dN/dD."
        )


def _could_name_a_density(title: str) -> bool:
    """Return whether a title is a bare N or a concentration, which people also call a density."""
    title = title.lower()
    return title[:2] in ("n", "n ", "n_", "n[", "n(") or "conc" in title


def with_report(table: Table, scans: Scans, scan: int, omits_particles: bool) -> Table:
    """Return the table with its report, and with a warning if its total is not the file's own.

    Args:
        scan: The table's index among the file's scans, counted from 0.
        omits_particles: An open channel with particles was left out, so the totals may differ.
    """
    report = _describe(table, scans, scan)
    files_total = scans.total_in_file(scan)
    _, number_dimension = table.dimensions
    if not (files_total and files_total.weight == table.weight and number_dimension):
        return table._replace(report=report)

    file_states = f"the file states {_amount_text(table, files_total.value)}"
    if omits_particles:
        return table._replace(report=f"{report} ({file_states} with the open channel)")
    if abs(table.total - files_total.value) <= _TOTAL_TOLERANCE * files_total.value:
        return table._replace(report=f"{report} ({file_states})")
    warning = (
        f"its channels add up to {_amount_text(table, table.total)}, and {file_states}. Its "
        f"amounts were read as {scans.amount.symbol}. If that is wrong, give `amount`."
    )
    return table._replace(report=report, warnings=(*table.warnings, warning))


def _describe(table: Table, scans: Scans, scan: int) -> str:
    """Return which scan the table is, its range of sizes and its total."""
    parts = []
    if scans.count > 1:
        which = f"scan {scan + 1} of {scans.count}"
        time = scans.clock.text(scan)
        parts.append(f"{which} ({time})" if time else which)

    sizes = table.edges or (table.channels.ends if table.is_density else table.sizes)
    smallest, largest = sizes[0], sizes[-1]
    size_dimension, _ = table.dimensions
    unit = display_unit(size_dimension.unit, [smallest, largest])
    entries = "channels" if table.edges or table.is_density else "single sizes"
    parts.append(
        f"{len(table.amounts)} {entries} of {table.kind.replace('_', ' ')} from "
        f"{unit.text(smallest, 3)} to {unit.text(largest, 3)}"
    )
    parts.append(f"as {scans.amount.symbol}: {_amount_text(table, table.total)} in all")
    return ", ".join(parts)


def _amount_text(table: Table, value: float) -> str:
    """Return a total of the table's amounts, given in SI units, as text in customary units."""
    size_dimension, number_dimension = table.dimensions
    if number_dimension is None:  # the amounts are shares of an unknown total
        return f"{100 * value:.4g}%"
    if size_dimension == PLAIN:
        return in_display_units(value, number_dimension.unit, 5)
    dimension = number_dimension.times(DIMENSIONS[table.weight])
    if table.weight == "volume" and dimension.matches(PLAIN):  # a volume per volume
        return f"{value * 1e12:.5g} µm³/cm³"
    return in_display_units(value, dimension.unit, 5)
