"""Turns the text of a config, or of a data file, into typed values.

A config is a YAML file of "keys" (named settings, such as `t_end`) that describes one or more runs.
This package knows how values are written, but not what they mean: the keys are declared in the
packages that use them. A value keeps the file and line that it came from, so that an `InputError`
can point there. A config passes through these modules, in this order:

    text                decodes a file's bytes, and replaces typographic characters
    document            parses YAML into a tree of `Node`s, whose scalars are still text
    axes                lists the values of a key that is swept, by a list or a range
    values              reads one node as a number, a quantity, a word, a path or a mapping
    units, unit_names   convert a unit to SI
    key, parsers        declare a key: its name, its default and how its value is read
    choice              holds one value of each key for one run, and records which are used

A parameter that changes in time is read by `histories`. If its values are in a file, that calls
`logs`, which is built on `rows`, `csv_numbers` and `dates`. The package `spectra` uses the same
three for instruments' files.

New notations may be added. But users' configs depend on those that are accepted now, which must
keep their exact values, and input that is ambiguous must be refused and not guessed at.
"""
