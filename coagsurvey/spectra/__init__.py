"""Particle size distributions ("spectra"), from a config's text to particles by mass.

The config's keys `initial` and `source` each give a spectrum: as single sizes, as "modes"
(continuous distributions such as a lognormal), or as a file. The key `measured` gives a series of
them, to compare a run with. A file from an instrument holds "scans", each of which is one spectrum,
measured in ranges of size that are called "channels". docs/physical.md and docs/spectra.md describe
the input for users, whose configs and files depend on what is described there.

From the config to a `Spectrum`, which is what the solvers take:

    given.py, mode_keys.py  Parse the config's text into a `GivenSpectrum`, with its units.
    file_keys.py            Parses `file` and the keys beside it, and has the file read.
    convert.py              Turns sizes into masses, once the particles' material is known.
    laws.py, shapes.py      Build the analytic modes, and give their moments.
    sampled.py, channels.py Make a continuous mode of a measured spectrum.
    spectrum.py             Defines `Spectrum` and `Mode`.

From a text file to a `Table`, which is one scan in SI units:

    layouts.py              Finds the table in the file, as a `Sheet` of text (sheet.py), with
                            plain_sheet.py, rows_and_columns.py, bare_table.py and orientation.py.
    titles.py               Interprets titles such as "dN/dlogD [1/cm^3]".
    instruments.py          Fills in the titles that a family of instruments implies.
    scans.py                Reads the numbers of all scans, with sizes.py and scan_times.py.
    one_scan.py             Converts one scan to a `Table` (table.py). scan_report.py and
                            size_checks.py say what was read, and warn of what is doubtful.
    series.py               Collects the scans of `measured` into a `Series`.

This package is imported whenever a config is read, and reading a config without modes or files
must not load NumPy or SciPy. So channels.py, laws.py, sampled.py and shapes.py, which import them
at the top, are imported by the other modules only inside functions. Keep this file free of imports.
"""
