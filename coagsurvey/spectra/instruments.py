"""Recognises the instrument that wrote a file, and fills in the titles that the file only implies.

An aerosol sizer's export has the sizes of its "channels" as bare numbers, and an amount for each
channel in each "scan" (one measured distribution). What those numbers are, and in which units, is
said elsewhere in the file, or not at all. `scans.py` passes the file's table, a `Sheet`, through
`recognise`, which sets its `size` and `amount` from the conventions of these families:

    .sum    A header of two zeros and the diameters in m. Then the day, the total and dN/dlogD.
    TSI     Exports of that maker's program AIM, with lines `Units` and `Weight` above the table:
            from a mobility sizer (SMPS, NanoScan; in nm), an optical one (OPS; in µm) or an
            aerodynamic one (APS; in µm). Its fast sizer (FMPS) has a line "Channel Size".
    Grimm   Ranges with units as the channels' titles, and a line "Mode: ...".

An amount's "weight" is what it sums over the particles: their number, diameter, surface, volume or
mass. A sheet's `notes` are the lines outside its table, and its `others` are the rows or columns
that are no channels, such as times and totals. `Sheet.find_other` matches the titles of those, in
lower case and without spaces or units.

The units and the meanings of the amounts are the makers' conventions, and a wrong one gives a false
spectrum. The words by which a family is recognised are heuristics, and may be extended, provided
that the exports listed in docs/spectra.md are still read alike. To add a family, add its test to
`recognise`, and list it there. A unit may be assumed only if the family always has it. Otherwise
leave the title as None, and the user is asked for it.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.core.words import either
from coagsurvey.spectra.sheet import (
    TSI_SIZES_NAME,
    Sheet,
    Strip,
    is_sum_header,
    looks_like_metres,
)
from coagsurvey.spectra.titles import (
    AERODYNAMIC,
    AMOUNT,
    LOWER,
    SIZE,
    UPPER,
    WEIGHTS,
    Title,
    read_label,
    read_title,
)

SUM_FORMAT = ".sum"
# Words that only a mobility sizer's file has among its titles, and that only an optical one's has.
# 3330 is the OPS's model number, and LB and UB are its channels' lower and upper bounds.
_MOBILITY_WORDS = re.compile(r"(?i)\b(dma|smps|nanoscan|classifier|channels/decade|scan up)\b")
_OPTICAL_WORDS = re.compile(r"(?i)\b(3330|optical particle|refractive index)\b|^[LU]B$")
# The unit of TSI's amounts, by weight: for the mobility sizers, and for the aerodynamic one.
_MOBILITY_UNITS = {
    "number": "/cm3",
    "diameter": "mm/cm3",
    "surface": "nm2/cm3",
    "volume": "nm3/cm3",
    "mass": "ug/m3",
}
_AERODYNAMIC_UNITS = _MOBILITY_UNITS | {"surface": "um2/cm3", "volume": "um3/cm3", "mass": "mg/m3"}


class Instrument(NamedTuple):
    """What a file's family means for the reading of its numbers."""

    # The family, or empty if none is recognised. A known family gets no warnings about unread rows
    # or about guessed widths of channels.
    name: str = ""
    is_cumulative: bool = False  # whether each channel also counts all the larger particles
    # TSI's sizes are in equal ratios, and rounded. Its surfaces, volumes and masses are those of
    # solid spheres, at a density that the file states.
    is_tsi: bool = False


_TSI = Instrument("TSI", is_tsi=True)


def recognise(path: Path, sheet: Sheet) -> tuple[Sheet, Instrument]:
    """Return the sheet with its titles filled in as far as the file tells them, and its family."""
    if sheet.is_plain:  # its header has said it all
        return sheet, Instrument()
    if sheet.has_scans_in_rows and is_sum_header([strip.title for strip in sheet.channels]):
        return _with_sum_titles(sheet), Instrument(SUM_FORMAT)

    is_fast_sizer = sheet.size and any("Channel Size" in cells[0] for cells in sheet.notes if cells)
    # Any file may have a title outside its table, even after a colon: "Mode: Count (particle/l)".
    # Only the first ten cells of each line are searched.
    note_texts = [cell.rpartition(":")[2].strip() for cells in sheet.notes for cell in cells[:10]]
    titles = [title for title in map(read_title, note_texts) if title and title.unit]
    sheet = sheet._replace(
        size=sheet.size or next((title for title in titles if title.role == SIZE), None),
        amount=next((title for title in titles if title.role == AMOUNT), None),
    )
    if _is_aim_export(path, sheet):
        return _with_tsi_titles(path, sheet), _TSI
    if is_fast_sizer:
        return sheet, _TSI

    # In any other file the sizes may carry their own unit, as in "0.25-0.28 um". They are then
    # taken as diameters. Titles such as ">0.25 um" throughout mark cumulative amounts.
    labels = [read_label(strip.title) for strip in sheet.channels]
    unit = next((label.unit for label in labels if label and label.unit), None)
    if unit and not sheet.size:
        sheet = sheet._replace(size=Title("", SIZE, unit, "diameter"))
    all_open_above = all(label and label.inequality in (">", "≥") for label in labels)
    says_cumulative = any(text.lower().startswith("cumul") for text in note_texts)
    is_grimm = any(cell.startswith("Mode:") for cells in sheet.notes for cell in cells)
    name = "Grimm" if is_grimm else ""
    return sheet, Instrument(name, is_cumulative=all_open_above or says_cumulative)


def _with_sum_titles(sheet: Sheet) -> Sheet:
    """Title a .sum file, whose first two columns, under the zeros, are no channels."""
    day, total, *channels = sheet.channels
    is_in_metres = looks_like_metres(f"{channels[0].title} {channels[-1].title}")
    return sheet._replace(
        channels=channels,
        others=[day._replace(title="time [d]"), total._replace(title="total")],
        size=read_title("diameter [m]") if is_in_metres else None,
        amount=read_title("dN/dlogD [1/cm3]"),
    )


def _is_aim_export(path: Path, sheet: Sheet) -> bool:
    """Return whether a file has two independent marks of TSI's program AIM."""
    if not sheet.find_other(f"{TSI_SIZES_NAME}|fileindex|scannumber"):
        return False
    return bool(sheet.find_other("median|totalconc.*|sample#") or _setting(path, sheet, "weight"))


def _with_tsi_titles(path: Path, sheet: Sheet) -> Sheet:
    before_sizes = sheet.find_other(TSI_SIZES_NAME)
    is_aerodynamic = bool(before_sizes and before_sizes.name.startswith("aero"))
    kind = AERODYNAMIC if is_aerodynamic else "diameter"
    size_unit = _tsi_size_unit(sheet, is_aerodynamic)
    size = Title("", SIZE, size_unit, kind) if size_unit else None

    # The form of the amounts, such as "dw/dlogDp", is on the line `Units`. The aerodynamic sizer
    # has it beside each scan instead, in front of the sizes.
    form = _setting(path, sheet, "units")
    if not form and before_sizes:
        form = _common_text(path, before_sizes)
    amount = sheet.amount
    if form:
        amount = _tsi_amount(path, sheet, form, is_aerodynamic)
        if amount.weight != "number" and _is_optical(sheet):
            amount = _with_unit_of_the_total(path, sheet, amount)
    return sheet._replace(size=size, amount=amount, bounds=_optical_edges(sheet))


def _tsi_size_unit(sheet: Sheet, is_aerodynamic: bool) -> str | None:
    """Return the unit that a title states, or else the one that the kind of sizer always has."""
    for pattern in (TSI_SIZES_NAME, "median|mean|geo.?mean|mode", "(lower|upper)size"):
        strip = sheet.find_other(pattern)
        if strip and re.fullmatch("[nuµμ]m", strip.unit):
            return strip.unit
    if is_aerodynamic or _is_optical(sheet):
        return "um"
    return "nm" if _is_mobility(sheet) else None


def _tsi_amount(path: Path, sheet: Sheet, form: str, is_aerodynamic: bool) -> Title:
    """Return the title of TSI's amounts, from their form, such as "dW/dlogDp" or "dN".

    W stands for the weight on the line `Weight`. Cumulative forms and raw counts are refused,
    except the aerodynamic sizer's counts.
    """
    text = form.lower()
    weight_setting = _setting(path, sheet, "weight") or "number"
    letter = re.match(r"d([ndsvm])\b", text)
    weight = WEIGHTS[letter[1].upper()] if letter else weight_setting.lower().split()[0]
    units = _AERODYNAMIC_UNITS if is_aerodynamic else _MOBILITY_UNITS
    if weight not in units:
        raise InputError(
            f"{path}: its Weight is {weight_setting!r}, which is not known. Export it by "
            f"{either(units)}."
        )

    is_cumulative = "cum" in text
    is_relative = "%" in text or "percent" in text or (is_aerodynamic and "count" in text)
    is_density = re.search(r"\bd[a-z] ?/ ?dlog", text)  # as in "dW/dlogDp"
    is_per_channel = re.search(r"\bd[a-z]\b|^conc", text)  # "dW" or "Concentration"
    if is_relative and not is_cumulative:
        return Title(form, AMOUNT, "%", weight=weight)  # the file's total will scale them
    if is_density:
        return Title(form, AMOUNT, units[weight], kind="diameter", scale="log", weight=weight)
    if is_per_channel and not is_cumulative:
        return Title(form, AMOUNT, units[weight], weight=weight)
    raise InputError(
        f"{path}: its amounts are {form!r}, which cannot be read. Export them as dW/dlogDp or as "
        "dW."
    )


def _is_mobility(sheet: Sheet) -> bool:
    return any(map(_MOBILITY_WORDS.search, _identifying_texts(sheet)))


def _is_optical(sheet: Sheet) -> bool:
    return not _is_mobility(sheet) and any(map(_OPTICAL_WORDS.search, _identifying_texts(sheet)))


def _identifying_texts(sheet: Sheet) -> Iterator[str]:
    """Yield the titles in and above the table, and the instrument's model, but no other values."""
    for strip in sheet.others:
        yield strip.title
    for cells in sheet.notes:
        texts = [cell for cell in cells[:100] if cell]
        names_the_model = bool(texts) and "model" in texts[0].lower()
        yield from texts[:2] if names_the_model else texts[:1]


def _with_unit_of_the_total(path: Path, sheet: Sheet, amount: Title) -> Title:
    """Return an optical sizer's weighted amount, whose unit only the title of its total gives."""
    if amount.unit == "%":
        return amount
    total = sheet.find_other("totalconc.*")
    unit = total.unit if total else ""
    if not unit or unit.startswith("#"):  # #/cm3 is the unit of a number, and not of this weight
        raise InputError(
            f"{path} does not state the unit of its {amount.weight}. Export it by number."
        )
    return amount._replace(unit=unit)


def _optical_edges(sheet: Sheet) -> tuple[tuple[Title, list[str]], ...]:
    """Return the edges in an optical sizer's lines LB and UB, if it has them for every channel.

    If a refractive index (RI) has been applied, the corrected edges are taken.
    """
    values_by_title = {}
    for cells in sheet.notes:
        texts = [cell for cell in cells if cell]
        if texts:
            values_by_title[texts[0]] = texts[1:]
    index_applied = "".join(values_by_title.get("Refractive Index Applied", []))
    suffix = " with RI" if index_applied.lower() in ("yes", "true") else ""
    lower = values_by_title.get("LB" + suffix, [])
    upper = values_by_title.get("UB" + suffix, [])
    if not len(lower) == len(upper) == len(sheet.channels):
        return ()
    return (Title("LB", LOWER, ""), lower), (Title("UB", UPPER, ""), upper)


def _setting(path: Path, sheet: Sheet, name: str) -> str | None:
    """Return the value on a line such as "Weight,Number", given its name in lower case."""
    texts = [cells[1] for cells in sheet.notes if len(cells) > 1 and cells[0].lower() == name]
    return _common_text(path, Strip(name, 0, texts))  # 0, as such a line's number is not kept


def _common_text(path: Path, strip: Strip) -> str | None:
    """Return the text that a strip's filled cells share, and refuse the file if they differ."""
    distinct = list(dict.fromkeys(text for text in strip.texts if text))
    if len(distinct) > 1:
        first, second = distinct[:2]
        line = next(line for line, text in strip.cells() if text == second)
        where = f"{path}, line {line}" if line else str(path)
        raise InputError(
            f"{where}: its scans change from {first!r} to {second!r}. Split the file there."
        )
    return distinct[0] if distinct else None
