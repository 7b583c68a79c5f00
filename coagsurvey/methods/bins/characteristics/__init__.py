"""Growth along its characteristics, which are the paths m(t) of single particles.

Without mergers they give the solution itself, and no peak is too narrow for them. With mergers they
show how far the growth still to come magnifies what the bins do not resolve.
"""
