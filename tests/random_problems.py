"""Seeded random problems, for the tests and for scripts/error_bars.py."""


def random_start(generator, heaviest=1e12):
    """One to five sizes, whole or not, with shares of the number or the mass down to 1e-15."""
    top, by_mass = heaviest ** generator.choice([1 / 12, 1 / 4, 1 / 2, 1]), generator.random() < 0.5
    start = {}
    for place in range(generator.randint(1, 5)):
        mass = round(top ** generator.random(), generator.choice([0, 2]))
        if place == 0 and generator.random() < 0.6:
            mass = 1.0
        share = 10 ** -generator.uniform(0, generator.choice([2, 6, 15])) if place else 1.0
        start[mass] = float(f"{share / mass if by_mass else share:.3g}")
    return start


def moment(start, order):
    return sum(number * mass**order for mass, number in start.items())
