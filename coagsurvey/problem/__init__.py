"""What a run solves and when it records its state, apart from any numerical method.

The package `config` calls the readers here with the settings of one run. It hands the resulting
`Problem` and `Schedule` to a method, which chooses the grid and the time steps.

    problem    the `Problem` (kernel, initial condition, processes), and the base class `Process`
    schedule   the `Schedule`: the end time, the output times and the moments to be stored
    keys       the config keys of the initial condition, the particles' material and the schedule
    read       builds the `Problem`, and scales one with physical units to the solver's units
    material   reads the density and the fractal structure of the particles
    measured   the measurements with which a run is compared
    clock      puts the times of the run's data files on one time axis

Reading a plain config must not load NumPy or the units library pint, so that a dry run, which only
lists the runs, starts quickly. These modules therefore import NumPy only within the functions that
need it. What they record of a run's settings is hashed into the name by which a stored run is
recognised, so it must not change.
"""
