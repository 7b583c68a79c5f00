"""What each family of instruments leaves unsaid in its files, or says outside the table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coagsurvey.core.errors import InputError
from coagsurvey.core.words import either
from coagsurvey.spectra.sheet import TSI_SIZES, Sheet, Strip, is_sum_header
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

# What only a mobility sizer's file has among its titles, and what only an optical one's has.
_OF_A_MOBILITY_SIZER = re.compile(r"(?i)\b(dma|smps|nanoscan|classifier|channels/decade|scan up)\b")
_OF_AN_OPTICAL_SIZER = re.compile(r"(?i)\b(3330|optical particle|refractive index)\b|^[LU]B$")
# By weight, for the mobility sizers and for the aerodynamic one.
_TSI_UNITS = {
    "number": ("/cm3", "/cm3"),
    "diameter": ("mm/cm3", "mm/cm3"),
    "surface": ("nm2/cm3", "um2/cm3"),
    "volume": ("nm3/cm3", "um3/cm3"),
    "mass": ("ug/m3", "mg/m3"),
}


class Instrument(NamedTuple):
    name: str = ""
    is_cumulative: bool = False  # a channel also holds all the larger particles
    # Its sizes are in equal ratios, and rounded; it weighs spheres, at a density that it states.
    is_tsi: bool = False


def recognise(path: Path, sheet: Sheet) -> tuple[Sheet, Instrument]:
    """The sheet with its titles filled in, as far as the file tells them."""
    if sheet.is_plain:
        return sheet, Instrument()
    if sheet.has_scans_in_rows and is_sum_header([strip.title for strip in sheet.channels]):
        return _sum(sheet), Instrument(".sum")
    # Any file may have its amount's title above the table, as in `Mode: Count (particle/litre)`.
    cells = [cell.rpartition(":")[2].strip() for cells in sheet.notes for cell in cells[:10]]
    found = [title for cell in cells if (title := read_title(cell)) and title.unit]
    is_fast_sizer = sheet.size and any("Channel Size" in cells[0] for cells in sheet.notes if cells)
    sheet = sheet._replace(
        size=sheet.size or next((title for title in found if title.role == SIZE), None),
        amount=next((title for title in found if title.role == AMOUNT), None),
    )
    if sheet.other(f"{TSI_SIZES}|fileindex|scannumber") and (
        sheet.other("median|totalconc.*|sample#") or _key(path, sheet, "weight")
    ):
        return _tsi(path, sheet), Instrument("TSI", is_tsi=True)
    if is_fast_sizer:
        return sheet, Instrument("TSI", is_tsi=True)
    labels = [read_label(strip.title) for strip in sheet.channels]
    if unit := next((label.unit for label in labels if label and label.unit), None):
        sheet = sheet._replace(size=sheet.size or Title("", SIZE, unit, "diameter"))
    cumulative = all(label and label.open in (">", "≥") for label in labels)
    cumulative |= any(cell.lower().startswith("cumul") for cell in cells)
    is_grimm = any(cell.startswith("Mode:") for cells in sheet.notes for cell in cells)
    return sheet, Instrument("Grimm" * is_grimm, cumulative)


def _sum(sheet: Sheet) -> Sheet:
    day, total, *channels = sheet.channels
    in_metres = re.search(r"[eE]-0*[4-9]|^0[.,]000", channels[0].title + " " + channels[-1].title)
    return sheet._replace(
        channels=channels,
        others=[day._replace(title="time [d]"), total._replace(title="total")],
        size=read_title("diameter [m]") if in_metres else None,
        amount=read_title("dN/dlogD [1/cm3]"),
    )


def _tsi(path: Path, sheet: Sheet) -> Sheet:
    marker = sheet.other(TSI_SIZES)
    aerodynamic = bool(marker and marker.name_and_unit[0].startswith("aero"))
    unit = _tsi_size_unit(sheet, aerodynamic)
    size = Title("", SIZE, unit, AERODYNAMIC if aerodynamic else "diameter") if unit else None
    # The aerodynamic sizer names its amount beside each scan, and the others have two key lines.
    form = _key(path, sheet, "units") or (marker and _one(path, marker))
    amount = _tsi_amount(path, sheet, form, aerodynamic) if form else sheet.amount
    if form and amount and amount.weight != "number" and _is_optical(sheet):
        amount = _in_the_unit_of_the_total(path, sheet, amount)
    return sheet._replace(size=size, amount=amount, bounds=_optical_edges(sheet))


def _tsi_size_unit(sheet: Sheet, aerodynamic: bool) -> str | None:
    """Return the unit that a title states, or else the one that the kind of sizer always has."""
    for pattern in (TSI_SIZES, "median|mean|geo.?mean|mode", "(lower|upper)size"):
        strip = sheet.other(pattern)
        if strip and re.fullmatch("[nuµμ]m", unit := strip.name_and_unit[1]):
            return unit
    if aerodynamic or _is_optical(sheet):
        return "um"
    return "nm" if any(map(_OF_A_MOBILITY_SIZER.search, _words(sheet))) else None


def _is_optical(sheet: Sheet) -> bool:
    is_mobility = any(map(_OF_A_MOBILITY_SIZER.search, _words(sheet)))
    return not is_mobility and any(map(_OF_AN_OPTICAL_SIZER.search, _words(sheet)))


def _words(sheet: Sheet) -> Iterator[str]:
    """Yield the titles in and above the table, and the instrument's model."""
    yield from (strip.title for strip in sheet.others)
    for cells in sheet.notes:
        texts = [cell for cell in cells[:100] if cell]
        yield from texts[: 2 if texts and "model" in texts[0].lower() else 1]


def _in_the_unit_of_the_total(path: Path, sheet: Sheet, amount: Title) -> Title:
    """Return an optical sizer's weighted amount, whose unit only the title of its total gives."""
    total = sheet.other("totalconc.*")
    unit = total.name_and_unit[1] if total else ""
    if amount.unit == "%":
        return amount
    if not unit or unit.startswith("#"):
        raise InputError(
            f"{path} does not state the unit of its {amount.weight}; export it by number"
        )
    return amount._replace(unit=unit)


def _optical_edges(sheet: Sheet) -> tuple[tuple[Title, list[str]], ...]:
    """Return the edges in an optical sizer's rows LB and UB, if it has them for every channel."""
    rows = {texts[0]: texts[1:] for cells in sheet.notes if (texts := list(filter(None, cells)))}
    is_corrected = "".join(rows.get("Refractive Index Applied", [])).lower() in ("yes", "true")
    suffix = " with RI" if is_corrected else ""
    lower, upper = (rows.get(name + suffix, []) for name in ("LB", "UB"))
    if not len(lower) == len(upper) == len(sheet.channels):
        return ()
    return (Title("LB", LOWER, ""), lower), (Title("UB", UPPER, ""), upper)


def _tsi_amount(path: Path, sheet: Sheet, form: str, aerodynamic: bool) -> Title:
    text, stated = form.lower(), _key(path, sheet, "weight") or "number"
    letter = re.match(r"d([ndsvm])\b", text)
    weight = WEIGHTS[letter[1].upper()] if letter else stated.lower().split()[0]
    if weight not in _TSI_UNITS:
        raise InputError(f"{path}: its Weight is {stated!r}, and not {either(_TSI_UNITS)}")
    unit = _TSI_UNITS[weight][aerodynamic]
    if "cum" not in text and (
        "%" in text or "percent" in text or (aerodynamic and "count" in text)
    ):
        return Title(form, AMOUNT, "%", weight=weight)  # the file's total scales them
    if re.search(r"\bd[a-z] ?/ ?dlog", text):
        return Title(form, AMOUNT, unit, "diameter", "log", weight)
    if "cum" in text or not re.search(r"\bd[a-z]\b|^conc", text):
        raise InputError(f"{path}: its amounts are {form!r}; export them as dW/dlogDp or as dW")
    return Title(form, AMOUNT, unit, weight=weight)


def _key(path: Path, sheet: Sheet, name: str) -> str | None:
    found = [cells[1] for cells in sheet.notes if len(cells) > 1 and cells[0].lower() == name]
    return _one(path, Strip(name, 0, found))


def _one(path: Path, strip: Strip) -> str | None:
    found = list(dict.fromkeys(filter(None, strip.texts)))
    if len(found) > 1:
        line = next(line for line, text in strip.cells() if text == found[1])
        raise InputError(
            f"{path}{f', line {line}' * bool(line)}: its scans change from {found[0]!r} to "
            f"{found[1]!r}; split the file there"
        )
    return found[0] if found else None
