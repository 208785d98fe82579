"""What is read from a file, in forms that tests can compare."""

import numpy as np
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.mesh.groups import find_group, in_group
from stokes_dirichlet_control.mesh.simplex import signed_volumes
from stokes_dirichlet_control.problem.tables.vectors import read_vectors


def sizes(path, **options):
    """The size of the mesh under "", of each boundary by its name, and of each "region NAME"."""
    domain = sdc.read_mesh(path, **options)
    facets, labels = domain.facets(), domain.marks["region"][: domain.owned]
    volumes = np.abs(signed_volumes(domain.corners()))
    found = {"": COMM.allreduce(volumes.sum())}
    for name in domain.boundaries:
        group = find_group("", domain.boundary_groups, name)
        found[name] = facets.area[in_group(facets.label, group)].sum()
    for name in domain.regions:
        group = find_group("", domain.region_groups, name)
        found[f"region {name}"] = COMM.allreduce(volumes[in_group(labels, group)].sum())
    return found


def vectors(path, dim=2):
    """A row of position and velocity for each valid vector."""
    found = read_vectors(path, {}, dim)
    rows = np.c_[found.points, found.values][found.valid]
    return rows[np.isfinite(rows).all(axis=1)]
