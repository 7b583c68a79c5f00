"""Small files in the layouts of instruments, made from one lognormal spectrum."""

import math

import numpy as np
from scipy.stats import norm

NUMBER, MEDIAN, GSD = 5000.0, 80.0, 1.5  # per cm^3, and nm
GAINS = (1.0, 0.8, 0.5)  # of the three scans
STAMPS = ("09/21/17,23:55:00", "09/21/17,23:57:30", "09/22/17,00:02:30")
TIMES = [0, 150, 450]
# What a sphere adds to an amount, from its diameter in nm, and the amount's unit.
WEIGHTS = {
    "Number": (lambda d: 1.0, "#/cm³"),
    "Diameter": (lambda d: 1e-6 * d, "mm/cm³"),
    "Surface": (lambda d: math.pi * d**2, "nm²/cm³"),
    "Volume": (lambda d: math.pi / 6 * d**3, "nm³/cm³"),
    "Mass": (lambda d: 1.2e-9 * math.pi / 6 * d**3, "µg/m³"),  # at 1.2 g/cm³
}


def between(edges, weight=0):
    """The number in each channel, or the sum of the diameter to this power."""
    s = math.log(GSD)
    moment = NUMBER * MEDIAN**weight * math.exp((weight * s) ** 2 / 2)
    return moment * np.diff(norm.cdf(np.log(np.asarray(edges) / MEDIAN) / s - weight * s))


def channels(per_decade):
    edges = 10 ** (1 + np.arange(2 * per_decade + 1) / per_decade)
    return np.sqrt(edges[1:] * edges[:-1]), between(edges)


def text(rows, delimiter=","):
    cells = ([c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in cells)


def aim(weight="Number", units="dw/dlogDp", columns=False, stamps=STAMPS, version=9):
    (sizes, counts), (of_one, unit) = channels(64), WEIGHTS[weight]
    amounts = counts * of_one(sizes)
    factor = 64 if "dlog" in units else 100 / amounts.sum() if "%" in units else 1
    before = ["Sample #", "Date", "Start Time", "DMA V Scan Number", "Diameter Midpoint (nm)"]
    after = ["Scan Up Time(s)", "Density(g/cc)", "Median(nm)", f"Total Conc.({unit})", "Comment"]
    table = [[*before, *(f"{size:5.1f}" for size in sizes), *after]]
    for scan, (gain, stamp) in enumerate(zip(GAINS, stamps, strict=True), 1):
        values = amounts * factor * (1 if "%" in units else gain)
        table.append(
            [scan, *stamp.split(","), 24.5, "", *values, 120, 1.2, 80, gain * amounts.sum(), ""]
        )
    keys = [["Sample File", r"C:\Data\run"], ["Detector Flow (L/min)", 0.3, "Inlet Flow", 1.5]]
    keys += [["Channels/Decade", 64], ["Units", units], ["Weight", weight]]
    if version == 11:
        table = [[row[0], f"{row[1]} {row[2]}", *row[-5:-1], *row[5:-5]] for row in table]
        table[0][:2] = "Scan Number", "DateTime Sample Start"
        keys = [[*row, *[""] * 130] for row in (*keys, [])]
    return text(keys + (list(zip(*table, strict=True)) if columns else table))


def aps(form="dN/dlogDp", density=1):
    """Its sizes are ten times the others'."""
    sizes, counts = channels(32)
    values = np.append(1000, counts) * {"dN/dlogDp": 32, "Raw Counts": 300}.get(form, 1)
    header = ["Sample #", "Date", "Start Time", "Aerodynamic Diameter", "<0.1"]
    rows = [["Sample Time", 20], ["Density", density]]
    rows += [[*header, *(f"{size / 100:.4g}" for size in sizes), "Median(µm)", "Total Conc."]]
    for scan, (gain, stamp) in enumerate(zip(GAINS, STAMPS, strict=True), 1):
        total = f"{gain * (1000 + counts.sum()):.6g}(#/cm3)"
        rows.append([scan, *stamp.split(","), form, *(gain * values), 0.8, total])
    return text(rows, "\t")


def nanoscan():
    sizes, counts = channels(8)
    rows = [["TSI NanoScan SMPS Model 3910"], ["Mode", "Scan"], [], ["dN (#/cm3)"], []]
    rows += [["File Index", "Sample #", "Date Time", *sizes.round(1), "Total Conc", "Median (nm)"]]
    stamps = ("2023/9/11 13:42:00", "2023/9/11 13:44:30", "2023/9/11 13:49:30")
    for scan, (gain, stamp) in enumerate(zip(GAINS, stamps, strict=True), 1):
        rows.append([1, scan, stamp, *(gain * counts), gain * counts.sum(), 80])
    return text(rows)


EDGES = np.array([10, 20, 25, 30, 40, 50, 58, 65, 70, 80, 100, 130, 160, 200, 250, 300, 400, 900])


def grimm(cumulative=False):
    counts = 1000 * np.append(between(EDGES), 0)
    counts = counts[::-1].cumsum()[::-1] if cumulative else counts
    titles = [f"{a / 1000}-{b / 1000} µm" for a, b in zip(EDGES, EDGES[1:], strict=False)]
    titles = [f">{a / 1000} µm" for a in EDGES] if cumulative else [*titles, ">0.9 µm"]
    calculation = f"Calculation: {'Cumulative' if cumulative else 'Differential'}"
    rows = [
        ["File name:\t C:\\run", "Mode: Count (particle/litre)", calculation],
        ["Date/time", *titles],
    ]
    stamps = ("8/13/2019 12:58:00 PM", "8/13/2019 1:00:30 PM", "8/13/2019 1:05:30 PM")
    return text(
        rows + [[stamp, *(gain * counts)] for gain, stamp in zip(GAINS, stamps, strict=True)]
    )


def station():
    sizes, counts = channels(16)
    rows = [[0, 0, *(1e-9 * sizes)]]
    rows += [
        [f"{t / 86400:.12f}", g * NUMBER, *(16 * g * counts)]
        for t, g in zip(TIMES, GAINS, strict=True)
    ]
    return text(rows, "   ")


OPS_EDGES = 0.3 * (10 / 0.3) ** (np.arange(17) / 16)  # in um
OPS_COUNTS = 24 * np.exp(-0.5 * np.arange(16))


def ops(model="3330", edges=True):
    """No title gives the unit of its sizes. Its statistics are of the channels' middles."""
    low, high = OPS_EDGES[:-1].round(3), OPS_EDGES[1:].round(3)
    middles = (low + high) / 2
    mean = math.exp(np.average(np.log(middles), weights=OPS_COUNTS))
    rows = [["Instrument Model", model], ["Units", "Concentration (dW)"], ["Weight", "Number"]]
    rows += [[*[""] * 5, "LB", *low], [*[""] * 5, "UB", *high]] if edges else []
    before = ["Sample #", "Date", "Start Time", "Geo. Mean", "Total Conc. (#/cm³)"]
    rows.append([*before, "Midpoint Diameter", *middles.round(3)])
    for scan, (gain, stamp) in enumerate(zip(GAINS, STAMPS, strict=True), 1):
        counts = gain * OPS_COUNTS
        rows.append([scan, *stamp.split(","), mean, counts.sum(), "", *counts])
    return text(rows)


def ops_log():
    rows = [[f"Bin {k} Cut Point (um)", edge] for k, edge in enumerate(OPS_EDGES, 1)]
    rows.append(["Elapsed Time [s]", *(f"Bin {k}" for k in range(1, 17))])
    return text(rows + [[60 * k, *(20 * OPS_COUNTS).round()] for k in range(1, 6)])


def fmps():
    sizes, counts = channels(16)
    blanks = [""] * (sizes.size + 1)
    rows = [["Date/Time Start:", "22. november 2021  11:38:00"]]
    rows += [["Concentration [#/cm³]", *blanks, "Total Concentration", "[#/cm³]"]]
    rows += [["Channel Size [nm]:", *sizes.round(1)], ["Elapsed [s]", *blanks, "Elapsed [s]"]]
    for t, gain in zip(TIMES, GAINS, strict=True):
        rows.append([600 + t, *(gain * counts), "", 600 + t, gain * counts.sum()])
    return text(rows)


def aim_with_raw_data():
    """A blank column follows each scan, and the median stands in that."""
    rows = [line.split(",") for line in aim(columns=True).splitlines()]
    for row in rows[5:]:
        pairs = [("", cell) if "Median" in row[0] else (cell, "") for cell in row[1:]]
        row[1:] = [cell for pair in pairs for cell in pair]
    rows.append(["Raw Data - Time(s)", *["Diameter #1", "Counts #1"] * 3])
    return text(rows + [[0.1 * k, *[9.8 + k, 2] * 3] for k in range(1, 9)], "\t")


def untitled():
    sizes, counts = channels(32)
    return text(np.column_stack([1e-9 * sizes, np.outer(32e6 * counts, GAINS)]), "\t")
