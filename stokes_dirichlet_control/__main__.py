"""`python -m stokes_dirichlet_control` is the command `stokes-control`."""

import sys

from .cli import main

sys.exit(main())
