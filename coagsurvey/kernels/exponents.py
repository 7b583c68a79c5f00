"""Measures a kernel's exponents mu, nu and lambda from its values at very large masses.

The exponents are defined by A(a i, a j) = a^lambda A(i, j), and A ~ i^mu j^nu for i << j. They
decide the *regime*: whether and how the system gels (`core/regime.py`). `examine.py` has them
measured for every kernel but `power`, which has mu and nu as its parameters.

1. The logarithmic slope of A is taken decade by decade along three rays of a fixed j / i, over up
   to 120 decades. Its limit, which `slopes.py` finds, is the degree lambda.
2. Where the slopes differ from lambda, the kernel is not homogeneous. The *scaling mass* is the
   mass above which it is so: 1 if it is homogeneous throughout, and inf if it never is.
3. The limit of the slope along j, for a fixed i, is nu. Then mu = lambda - nu.

A slope that creeps towards its limit as 1 / ln m shows a logarithmic factor. The exponent is then
that of the power alone, and a regime that a small change of it would alter is not claimed.

Three things are needed for correctness. `_DECADES` must rise tenfold at each step, as `slopes.py`
assumes. A scaling mass of exactly 1 must mean a homogeneous kernel, since the solvers then rely on
the scaling law. And lambda = 1 or nu = 1 must be met exactly, since the regime changes there.

The rays' ratios and the thresholds are heuristic. They may be tuned, but a change can move a kernel
into another regime, and so change how it is solved and analysed. It can also rename stored runs,
whose names show mu and nu.
"""

import math

import numpy as np

from coagsurvey.core.arrays import Array
from coagsurvey.core.regime import ROUNDING, Exponents, equal, regime_of
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.noise import TRUSTED_NOISE
from coagsurvey.kernels.slopes import (
    FEWEST_SLOPES,
    SLOPE_ROUNDING,
    UNSETTLED,
    LimitingPower,
    RaySlopes,
    as_exponent,
    limit_at_fixed_partner,
    limit_at_fixed_ratio,
    settled_exponent,
    slopes_along,
    steadiest,
)

_DECADES: Array = np.logspace(0, 120, 121)  # the masses along a ray, relative to its first
_MASS_RATIOS = np.array([[1.5], [7.0], [300.0]])  # j / i along the rays that give lambda
_NEARLY_HOMOGENEOUS = 1e-4  # above the scaling mass, the slopes are this close to lambda
_MU_TOLERANCE = 1e-11  # lambda - nu is rounded to a simple fraction that lies this close

# The search for features that lie between two decades, such as a narrow resonance.
_FINE_RATIOS = np.array([[1.1], [4.3], [1.7e3]])  # j / i along its rays
_FINE_STEP = 1 / 40  # in decades
_FINE_DECADES = 25  # how far it reaches
_ABOVE_A_FEATURE = 1e4  # the scaling mass over the last i with a feature. It exceeds every j / i.

UNMEASURED = Exponents(math.nan, math.nan, math.nan, math.inf)  # these have the regime `unknown`


def measure_exponents(kernel: Kernel, lightest: float) -> Exponents:
    """Return the kernel's exponents, or `UNMEASURED` if its values show no power law.

    The kernel is evaluated only at masses from `lightest` upwards.
    """
    masses = lightest * _DECADES
    all_rays = slopes_along(kernel, masses, _MASS_RATIOS * masses)
    rays = [ray for ray in all_rays if ray.values.size > 2]  # a kernel may vanish along some
    if not rays:
        return UNMEASURED
    decades = min(ray.values.size for ray in rays)
    local_degrees = np.array([ray.values[:decades] for ray in rays])
    degree = limit_at_fixed_ratio(local_degrees[0], any(ray.ends_in_noise for ray in rays))
    if not math.isfinite(degree.value):
        return UNMEASURED

    departure = np.abs(local_degrees - degree.value).max(axis=0)  # for each decade
    if departure.max() < SLOPE_ROUNDING:  # the kernel is homogeneous at the whole decades
        scaling_mass = _scaling_mass_between_decades(kernel, degree.value, lightest, decades)
        partner = max(scaling_mass, lightest) if scaling_mass > 1 else lightest
        nu = limit_at_fixed_partner(_slopes_along_j(kernel, partner))
    else:
        scaling_mass = math.inf if degree.creep else _scaling_mass(masses, departure)
        nu = _nu_of_inhomogeneous(kernel, masses[:decades], degree.value)
    if math.isnan(nu.value):
        return UNMEASURED
    return _as_exponents(degree, nu, scaling_mass)


def with_logarithm(exponents: Exponents) -> Exponents:
    """Return the exponents of the same kernel times a logarithm of the masses."""
    degree = LimitingPower(exponents.degree, creep=UNSETTLED)
    nu = LimitingPower(exponents.nu, creep=UNSETTLED)
    return _as_exponents(degree, nu, scaling_mass=math.inf)


def _as_exponents(degree: LimitingPower, nu: LimitingPower, scaling_mass: float) -> Exponents:
    """Return the record of the exponents, which are unknown if the regime rests on a logarithm.

    A power's `creep` is how far a logarithmic factor still keeps the last slope from the limit, or
    0 if there is no such factor. The regime must be the same throughout value ± creep.
    """
    lowest_regime = regime_of(nu.value - nu.creep, degree.value - degree.creep)
    highest_regime = regime_of(nu.value + nu.creep, degree.value + degree.creep)
    if lowest_regime != highest_regime:
        return UNMEASURED._replace(has_logarithm=True)
    has_logarithm = bool(degree.creep or nu.creep)
    if nu.value == -math.inf:  # the kernel falls faster than any power as the two masses part
        return Exponents(math.inf, -math.inf, degree.value, scaling_mass, has_logarithm)
    mu = as_exponent(degree.value - nu.value, _MU_TOLERANCE)
    return Exponents(mu, nu.value, mu + nu.value, scaling_mass, has_logarithm)


def _scaling_mass(masses: Array, departure: Array) -> float:
    """Return the mass from which the slopes stay near lambda, or inf if they do not get there.

    `departure` is the slopes' distance from lambda, over the decade that begins at each mass. The
    result is at least 2, since 1 would say that the kernel is homogeneous throughout.
    """
    unsettled = np.flatnonzero(departure > _NEARLY_HOMOGENEOUS)
    first_settled = unsettled[-1] + 1 if unsettled.size else 1
    if first_settled >= departure.size - 2:  # two decades are too few to show that they stay there
        return math.inf
    return max(float(masses[first_settled]), 2)


def _scaling_mass_between_decades(
    kernel: Kernel, degree: float, lightest: float, decades: int
) -> float:
    """Return the scaling mass of a kernel that looks homogeneous at the whole decades.

    A / i^lambda must be constant along a ray, which is now tested in finer steps. The result is 1
    if it is, and otherwise a mass above all the places where it is not.
    """
    i = lightest * 10 ** np.arange(0.01, min(decades - 4, _FINE_DECADES), _FINE_STEP)
    j = _FINE_RATIOS * i
    with np.errstate(all="ignore"):
        level = np.log(kernel.unchecked(i, j)) - degree * np.log(i)
        # `TRUSTED_NOISE` is the most rounding noise that is tolerated in a value of the kernel.
        has_changed = (np.abs(np.diff(level)) > 100 * TRUSTED_NOISE).any(axis=0)
    if not has_changed.any():
        return 1.0
    last_change = float(i[1:][has_changed][-1])
    return max(_ABOVE_A_FEATURE * last_change, 2)


def _slopes_along_j(kernel: Kernel, i: float) -> RaySlopes:
    """Return the slopes for a fixed i, from j = 10 i upwards."""
    return slopes_along(kernel, np.array([[i]]), i * _DECADES[None, 1:])[0]


def _nu_of_inhomogeneous(kernel: Kernel, masses: Array, degree: float) -> LimitingPower:
    """Return nu for a kernel that is homogeneous only at large masses, such as a sum of kernels.

    As a rule that is the nu of the term of the highest degree. But the power of j with which heavy
    particles sweep up the lightest ones takes its place, if it is larger and decides the outcome.
    A power above 1 alone makes the heavy particles run away. In a gelling kernel, a power of
    exactly 1 lets the gel take mass from the other particles.
    """
    with_lightest = limit_at_fixed_partner(_slopes_along_j(kernel, float(masses[0])))
    nu = _nu_of_highest_degree(kernel, masses)

    sweeping = with_lightest.value + with_lightest.creep
    runs_away = sweeping > 1 + ROUNDING
    feeds_gel = equal(sweeping, 1) and degree > 1 + ROUNDING
    if math.isnan(nu.value) or ((runs_away or feeds_gel) and sweeping > nu.value):
        return with_lightest
    return nu


def _nu_of_highest_degree(kernel: Kernel, masses: Array) -> LimitingPower:
    """Return nu of the term that dominates where both masses are large.

    Another term may take over at a large j / i, but the ratio at which it does so grows with i. So
    the slopes are trusted only as far as they are the same for two large values of i.
    """
    heavy = _slopes_along_j(kernel, float(masses[masses.size // 2]))
    heavier = _slopes_along_j(kernel, float(masses[masses.size * 3 // 4]))
    common = min(heavy.values.size, heavier.values.size)
    difference = np.abs(heavy.values[:common] - heavier.values[:common])
    differing = np.flatnonzero(difference > UNSETTLED / 10)
    if differing.size and differing[0] > FEWEST_SLOPES and not heavy.ends_in_noise:
        # Slopes that have not settled by then are taken to fall without bound.
        slope, change = steadiest(heavier.values[: differing[0]])
        return LimitingPower(settled_exponent(slope, change) if change < UNSETTLED else -math.inf)
    return limit_at_fixed_partner(heavy)
