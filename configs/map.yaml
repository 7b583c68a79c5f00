# tau, sigma and K over the gelling region: 225 points by the Laplace method.
#   coagsurvey run map.yaml -o map.h5 && coagsurvey plot map.h5 --figure gelling-map
method: laplace
cases:
  - {nu: 1, mu: {from: 1/15, to: 1, step: 1/30}}
  - {nu: 29/30, mu: {from: 1/10, to: 29/30, step: 1/30}}
  - {nu: 14/15, mu: {from: 2/15, to: 14/15, step: 1/30}}
  - {nu: 9/10, mu: {from: 1/6, to: 9/10, step: 1/30}}
  - {nu: 13/15, mu: {from: 1/5, to: 13/15, step: 1/30}}
  - {nu: 5/6, mu: {from: 7/30, to: 5/6, step: 1/30}}
  - {nu: 4/5, mu: {from: 4/15, to: 4/5, step: 1/30}}
  - {nu: 23/30, mu: {from: 3/10, to: 23/30, step: 1/30}}
  - {nu: 11/15, mu: {from: 1/3, to: 11/15, step: 1/30}}
  - {nu: 7/10, mu: {from: 11/30, to: 7/10, step: 1/30}}
  - {nu: 2/3, mu: {from: 2/5, to: 2/3, step: 1/30}}
  - {nu: 19/30, mu: {from: 13/30, to: 19/30, step: 1/30}}
  - {nu: 3/5, mu: {from: 7/15, to: 3/5, step: 1/30}}
  - {nu: 17/30, mu: {from: 1/2, to: 17/30, step: 1/30}}
  - {nu: 8/15, mu: 8/15}
