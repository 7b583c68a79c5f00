"""Solves the runs of a config, in worker processes or on a Dask cluster, and saves the results.

A `Case` (from `methods/solver.py`) is one run that is still to be solved: a name, its settings and
a solver. This package decides at which resolutions, where and in what order cases are solved. The
numerical methods are in `methods`, and the files are in `store`. A run's arrays must never depend
on where or in what order it was solved.

| Module | Purpose |
|---|---|
| `survey.py` | The `run` command: finds what is left to solve, solves it, and gathers the results |
| `shards.py` | Orders the cases, and splits them among independent batch jobs |
| `pieces.py` | Splits a Monte Carlo run into several tasks, and joins their results |
| `local.py`, `cluster.py` | Hand the tasks to local processes, or to Dask |
| `task.py` | Carries out one task, and catches its errors |
| `solve.py`, `refinement.py` | Solve one case, at all the resolutions that it needs |
| `worker.py` | One worker process |
| `pool.py` | Worker processes for other work: the trials of a fit, and figures |
"""
