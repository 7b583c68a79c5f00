"""PySDM's box model, with steps evenly spaced in ln M_2. The error is the r.m.s. over seeds."""

import time
from typing import Any

import numpy as np
from problems import PROBLEMS, Problem, emit
from PySDM import Formulae, Particulator
from PySDM.backends import Numba
from PySDM.dynamics import Coalescence
from PySDM.dynamics.collisions.collision_kernels import ConstantK, Golovin
from PySDM.environments import Box

STEPS, SEEDS = 1000, 3
BACKEND = Numba(Formulae())  # one, so that it compiles once


class ProductKernel:
    """A = ij, which PySDM does not ship."""

    def register(self, particulator: Any) -> None:
        particulator.request_attribute("volume")
        self._particulator = particulator

    def __call__(self, output: Any, is_first_in_pair: Any) -> None:
        output.multiply(self._particulator.attributes["volume"], is_first_in_pair)


def kernel_and_times(problem: Problem) -> tuple[Any, np.ndarray]:
    second_moments = np.geomspace(1, problem.second_moment, STEPS + 1)
    if problem.nu == 0:
        return ConstantK(a=1.0), second_moments - 1
    if problem.mu == 0:
        return Golovin(b=0.5), np.log(second_moments)
    return ProductKernel(), 1 - 1 / second_moments


def run(problem: Problem, droplets: int, seed: int) -> tuple[float, float]:
    """The relative error of M_2, and the CPU time of the stepping."""
    BACKEND.formulae.seed = seed
    kernel, times = kernel_and_times(problem)
    steps, particles = np.diff(times), 2**58
    box = Particulator(
        droplets,
        environment=Box(dt=steps.max(), dv=float(particles), backend=BACKEND),
        attributes={
            "multiplicity": np.full(droplets, particles // droplets, dtype=np.int64),
            "volume": np.ones(droplets),
        },
        dynamics=[Coalescence(collision_kernel=kernel, adaptive=True, dt_coal_range=(1e-12, 1e99))],
    )
    start = time.process_time()
    for step in steps:
        box.environment.dt = float(step)
        box.advance(1)
    seconds = time.process_time() - start
    counts, volumes = (box.attributes[key].to_ndarray() for key in ("multiplicity", "volume"))
    return float(counts / particles @ volumes**2) / problem.second_moment - 1, seconds


if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        run(problem, 256, 1)  # compiles
        for power in (11, 14, 17):
            errors, times = np.array([run(problem, 2**power, seed + 1) for seed in range(SEEDS)]).T
            emit(
                name, f"2^{power} super-droplets", float(np.sqrt(np.mean(errors**2))), times.mean()
            )
