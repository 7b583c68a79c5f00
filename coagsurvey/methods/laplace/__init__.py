"""The Laplace method: the discrete equation with the `power` kernel, solved for its transform.

It shares no discretisation with the bins. docs/method.md has the mathematics.
"""
