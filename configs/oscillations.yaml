# Where a cycle sets in, for the kernels (-a, a). 70 runs, in about half a minute.
#   coagsurvey run oscillations.yaml && coagsurvey plot out.h5 --figure outcome-map
bins_per_decade: 20
decades: 9
cases:
  # Collisions that shatter both particles into monomers.
  - &shattered
    mu: -0.3
    nu: 0.3
    shattering: eps * A
    params: {eps: {from: 1e-5, to: 1e-2, per_decade: 2}}
  - {<<: *shattered, mu: -0.45, nu: 0.45}
  - {<<: *shattered, mu: -0.6, nu: 0.6}
  - {<<: *shattered, mu: -0.75, nu: 0.75}
  - {<<: *shattered, mu: -0.9, nu: 0.9}

  # A source of monomers, and a sink that takes the masses above `cut`.
  - &fed
    mu: -0.25
    nu: 0.25
    initial: none
    source: 1
    sink: (i / cut)^6
    params: {cut: {from: 10, to: 1e4, per_decade: 2}}
  - {<<: *fed, mu: -0.5, nu: 0.5}
  - {<<: *fed, mu: -0.75, nu: 0.75}
  - {<<: *fed, mu: -1, nu: 1}
  - {<<: *fed, mu: -1.5, nu: 1.5}
