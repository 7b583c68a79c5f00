"""DustPy as a solver in one box: coagulation only, with its explicit Cash-Karp integrator."""

import sys
import time
import types

import numpy as np
from problems import PROBLEMS, Problem, emit

# Importing DustPy asks a server for its latest version, and no option turns that off.
_offline = types.ModuleType("dustpy.utils.version")
_offline.print_version_warning = lambda *_, **__: None
sys.modules[_offline.__name__] = _offline
import dustpy  # noqa: E402

CELL = 1  # the one radial cell between the two boundary cells


def simulation(problem: Problem, bins_per_decade: int) -> dustpy.Simulation:
    box = dustpy.Simulation()
    box.verbosity = 0
    grid = box.ini.grid
    grid.Nr, grid.Nmbpd, grid.mmin, grid.mmax = 3, bins_per_decade, 1.0, 10.0**problem.decades
    box.ini.dust.allowDriftingParticles = True
    box.initialize()
    box.setdustintegrator("explicit", "cash-karp")
    box.integrator.instructions[0].controller["eps"] = 0.1
    del box.integrator.instructions[1]  # the gas
    m = np.array(box.grid.m)
    kernel = np.outer(m**problem.mu, m**problem.nu)
    kernel = (kernel + kernel.T) / 2
    kernel[np.diag_indices(m.size)] /= 2  # DustPy keeps this factor in its kernel
    dust = box.dust
    fixed = [(dust.kernel, kernel), (dust.p.stick, 1)]
    fixed += [(field, 0) for field in (dust.p.frag, dust.v.rad, dust.D, box.gas.S.tot)]
    for field, value in fixed:
        field[...], field.updater = value, None
    dust.v.rel.updater = None
    dust.Sigma[...] = dust.SigmaFloor / 10
    dust.Sigma[CELL, 0] = 1
    box.t.suggest(1e-6)
    box.t.snapshots, box.writer = np.array([0, problem.t]), None
    box.update()
    return box


if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        for bins in (10, 20, 40):
            box = simulation(problem, bins)
            start = time.process_time()
            box.run()
            seconds = time.process_time() - start
            second_moment = float(np.sum(box.dust.Sigma[CELL] * box.grid.m))
            emit(
                name,
                f"{bins} bins a decade",
                abs(second_moment / problem.second_moment - 1),
                seconds,
            )
