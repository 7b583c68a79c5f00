# Does tau depend on the kernel's form, or only on (mu, nu)? Four forms at four pairs. Ten seconds.
decades: 25
normalize: true
kernel:
  - power
  - (i*j)^mu * (i + j)^(nu - mu)
  - (i*j)^mu * (i^(1/4) + j^(1/4))^(4*(nu - mu))
  - min(i, j)^mu * max(i, j)^nu
cases:
  - {mu: 1/3, nu: 1}
  - {mu: 1/2, nu: 5/6}
  - {mu: 2/3, nu: 1}
  - {mu: 0, nu: 1/2}
