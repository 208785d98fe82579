"""The package's logger. Under MPI, `parallel.log` keeps all ranks but the first silent."""

import logging

LOG = logging.getLogger("stokes_dirichlet_control")
