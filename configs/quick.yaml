# One run of each regime, in a second or two.
#   coagsurvey run quick.yaml && coagsurvey analyze out.h5
cases:
  - {mu: 0, nu: [1/2, 1]}           # orderly, and borderline
  - {mu: [1/3, 1], nu: 1}           # gelling
  - {mu: 1/3, nu: 2, decades: 7}    # instantaneous
