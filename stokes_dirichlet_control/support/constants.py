"""The constants that change answers, each with its reason.

Rounding tolerances stay with their code, as does the evidence that files and curves are read by.
"""

import math

# The relative residual of the optimality system that is aimed at, and the one that will do if
# rounding stalls the iteration. Above that, a solve has failed.
TOLERANCE, ACCEPTABLE = 1e-9, 1e-8

# The turn of the boundary that makes a corner, when curves are recognised. Gmsh's coarsest circle
# has seven edges, which turn by 51°.
CORNER = math.radians(55)

# Where a slip wall or a directed control turns by more degrees, it has no normal, and is at
# rest. That is between the turns of an octagon and a hexagon.
SMOOTH_DEGREES = 50

# No facet of an opening with a developed flow may be tilted by more degrees from its mean plane.
PLANE_DEGREES = 30

# A force that varies by less than this share, as with buoyancy, is mostly weight. That part is
# balanced by a hydrostatic pressure, which the cells need not hold.
EVEN_FORCE = 0.1

# A speed in a table below this share of its greatest may be meant as zero.
AT_REST = 0.01

# A measured vector is wild if it is so many standard deviations from what its neighbours predict.
# Normal noise in two components passes this once in 3,000 times.
WILD_DEVIATIONS = 4.0

# How many times stiffer the l2 penalty is against ripples within a facet of a curved control. It
# then leaves less than the ripples from vertex to vertex, which it cannot reach.
RIPPLE_DAMPING = 30

# A velocity with more than this share across its part is that of an inlet, and has no wall shear.
CROSSING_SHARE = 0.2

# A bar is these multiples of three numbers: the size of the sum of the cells' errors, the sum of
# their sizes, and their root sum of squares. Bubbles catch only part of an error; cancellation is
# trusted only in part; and a few cells that hold much of the error lie at a singularity, where
# bubbles catch least. A quantity's errors have both signs, so their sizes overstate it more.
OBJECTIVE_BAR, QUANTITY_BAR = (2.0, 0.5, 3.0), (1.5, 0.2, 1.0)

# The same for the shape of a spline. A quintic shows only part of what a spline misses, and finer
# cells show no more of it.
SPLINE_BAR = (3.0, 1.0, 0.0)

# On a first level, a step is shortened if its flow is further from the extrapolated one than the
# first share of the greatest flow. That gives an oscillation 35 steps, which change it by 1%. Steps
# that are given, or that make up a period, are kept up to the second, which gives it 11.
STEP_TOLERANCE, LONG_STEP = 1e-3, 0.1

# The default smoothing, as a share of the span. It lets a control have about eight tones.
SMOOTHING = 1 / 50

# A flow that varies by less than this share of itself has settled, and has no period of its own.
SETTLED = 1e-3

# The steps' part of a bar is these multiples of the size of the sum of their errors, and of the sum
# of their sizes. The next order shows most of an error, but not where errors happen to cancel.
STEP_BAR = (1.5, 0.02)

# Past this aspect ratio of a cell, two-grid bars are compared with a Taylor–Hood solve. Half a
# rectangle of 2 to 1 has the aspect 2.5, and at 3 to 1 the bars alone fall short.
STRETCHED = 2.6
