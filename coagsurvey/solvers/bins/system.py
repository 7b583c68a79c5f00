"""One grid's equations and their state, as Python sees them."""

from typing import NamedTuple

import numpy as np

from coagsurvey.case import Case
from coagsurvey.grid import Grid
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.regime import INSTANTANEOUS
from coagsurvey.solution import Array
from coagsurvey.solvers.bins import steppers
from coagsurvey.solvers.bins.state import CONTROL, empty_work
from coagsurvey.solvers.bins.tables import build_model
from coagsurvey.solvers.jit import EntryPoint

_FIRST_STEP = 1e-7  # in units of the shortest time in which a bin could empty
_WORK_BETWEEN_PAUSES = 100_000  # steps times bins: a few hundredths of a second


class Snapshot(NamedTuple):
    t: float
    m_star_rate: float
    last: int
    state: Array  # (bin + 1), with the gel last
    tilt: Array  # (bin)


class System:
    def __init__(self, case: Case, advance: EntryPoint = steppers.advance) -> None:
        assert case.bins_per_decade and case.decades
        self.grid = grid = Grid.for_sizes(
            [mass for mass, _ in case.initial], case.bins_per_decade, case.decades
        )
        degree = case.mu + case.nu if case.scaling_mass == 1 else None
        smooth = [mass for mass, _ in case.initial] == [grid.unit] or case.stepper == "paper"
        self.model = build_model(grid, Kernel.of(case), degree, smooth)
        self.work = empty_work(grid.size, grid.room)
        self._advance = advance
        self._controls = np.zeros(1, CONTROL)
        self.control = control = self._controls[0]
        control["rtol"], control["delta_m"] = case.rtol or 0.0, case.delta_m or 0.0
        control["n_min"], control["runaway"] = case.n_min, case.regime == INSTANTANEOUS
        control["last_error"] = 1.0
        start = np.append(grid.distribute(case.initial), 0.0)
        filled = np.flatnonzero(start)
        control["first"], control["last"] = filled[0], filled[-1] + 1
        fastest = np.max(-self.evaluate(start)[filled] / start[filled])
        control["dt"] = _FIRST_STEP / fastest if fastest > 0 else np.inf

    def evaluate(self, state: Array) -> Array:
        """Take this state, and return its dM/dt."""
        self.work.state[:] = state
        self.control["tries"] = 0
        self._advance(self.model, self.work, self._controls)
        return self.work.rates.copy()

    def advance(self, t: float, log_m_star: float, last: int) -> int:
        """Step until one of these marks, or pause soon so that Python can handle signals."""
        control = self.control
        control["until_t"], control["until_log_m_star"], control["until_last"] = t, log_m_star, last
        control["tries"] = max(_WORK_BETWEEN_PAUSES // self.grid.size, 1)
        return int(self._advance(self.model, self.work, self._controls))

    def snapshot(self) -> Snapshot:
        """The present state. The last evaluation of the rates must have been at this state."""
        control, work = self.control, self.work
        tilt = work.profile.tilt[: self.grid.size].copy()
        tilt[control["last"] :] = 0
        return Snapshot(
            control["t"], control["m_star_rate"], control["last"], work.state.copy(), tilt
        )
