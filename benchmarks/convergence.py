"""The tables and pictures of docs/verification.md: python benchmarks/convergence.py [STUDY]."""

import argparse
import itertools
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import stokes_dirichlet_control as sdc

IMAGES = Path(__file__).parents[1] / "docs" / "images"
EXAMPLES = ("smooth", "lshape", "corner", "contact")
CYLINDER_IN_A_DUCT = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2.5, 0.41, 0.41};
Cylinder(2) = {0.5, 0.2, 0, 0, 0, 0.41, 0.05};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeMax = 0.09;
Mesh.MeshSizeFromCurvature = 14;
"""


@dataclass(frozen=True)
class History:
    """One entry for each level. `seconds` is the time up to and including the level."""

    dofs: np.ndarray
    error: np.ndarray
    estimator: np.ndarray
    seconds: np.ndarray
    last: str

    @staticmethod
    def of(levels: Iterable[sdc.Level]) -> "History":
        rows = []
        for level in levels:
            rows.append((level.dofs, level.error["total"], level.estimator.total, level.seconds))
        dofs, error, estimator, seconds = np.array(rows).T
        active = f"{level.solution.active_lower} / {level.solution.active_upper}"
        return History(dofs, error, estimator, np.cumsum(seconds), active)

    def rates(self, low: float, high: float = np.inf) -> list[str]:
        """The least-squares rates of error and estimator, and the range of their ratio."""
        chosen = (self.dofs >= low) & (self.dofs <= high)
        logs = np.log([self.dofs, self.error, self.estimator])[:, chosen]
        ratios = (self.estimator / self.error)[chosen]
        rates = [f"{-np.polyfit(logs[0], values, 1)[0]:.2f}" for values in logs[1:]]
        return [*rates, f"{ratios.min():.2f} to {ratios.max():.2f}"]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def uniform_figures() -> None:
    print("\nexample, n, dofs, error, estimator")
    for name, sizes in (("smooth", (8, 16, 32)), ("lshape", (16, 32)), ("corner", (16, 32))):
        for n in sizes:
            solution = sdc.solve(getattr(sdc.examples, name)(n))
            error, estimator = sdc.measure_error(solution)["total"], sdc.estimate(solution).total
            row(name, n, f"{solution.dofs:,}", f"{error:.4g}", f"{estimator:.4g}")


def rates_and_times() -> None:
    runs = {
        "adaptive": {"max_dofs": 10**6},
        "uniform": {"theta": 1, "max_dofs": 400_000},
        "Taylor–Hood": {"max_dofs": 200_000},
    }
    figure, histories = Figure(figsize=(10, 8), layout="constrained"), {}
    print("\nexample, run, last dofs, error, rates from 4,000 dofs, estimator/error, active")
    for axes, name in zip(figure.subplots(2, 2).flat, EXAMPLES):
        for index, (run, limits) in enumerate(runs.items()):
            element = "taylor-hood" if run == "Taylor–Hood" else "two-grid"
            levels = sdc.adapt(getattr(sdc.examples, name)(element=element), **limits)
            history = histories[name, run] = History.of(levels)
            last = f"{history.dofs[-1]:,.0f}", f"{history.error[-1]:.3g}"
            row(name, run, *last, *history.rates(4_000), history.last)
            axes.loglog(history.dofs, history.error, ".-", color=f"C{index}", label=f"{run}: error")
            axes.loglog(history.dofs, history.estimator, ":", color=f"C{index}", label="estimator")
        adaptive = histories[name, "adaptive"]
        slope = adaptive.error[-1] / 2 * (adaptive.dofs / adaptive.dofs[-1]) ** -0.5
        axes.loglog(adaptive.dofs, slope, "--", color="gray", label="slope −0.5")
        axes.set(title=name, xlabel="dofs")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(IMAGES / "convergence.png", dpi=100)
    print("corner, 4,000 to 100,000 dofs:", histories["corner", "adaptive"].rates(4_000, 100_000))

    print("\nexample, error, then dofs and seconds to reach it: two-grid, Taylor–Hood")
    for name, goal in (("smooth", 0.2), ("lshape", 0.5), ("corner", 0.05), ("contact", 0.02)):
        cells = []
        for history in (histories[name, run] for run in ("adaptive", "Taylor–Hood")):
            first = np.flatnonzero(history.error <= goal)[0]
            cells += [f"{history.dofs[first]:,.0f}", f"{history.seconds[first]:.0f} s"]
        row(name, goal, *cells)


def in_space() -> None:
    print("\nexample, run, last dofs, error, rates from 10,000 dofs, estimator/error, active")
    history = History.of(sdc.adapt(sdc.examples.contact_3d(), theta=0.5, max_dofs=300_000))
    last = f"{history.dofs[-1]:,.0f}", f"{history.error[-1]:.3g}"
    row("contact-3d", "Taylor–Hood", *last, *history.rates(10_000), history.last)


def contact_terms() -> None:
    print("\nestimator, dofs, control nodes, error, estimator/error")
    figure = Figure(figsize=(10, 2.4), layout="constrained")
    for axes, contact in zip(figure.subplots(1, 2), (True, False)):
        title = "with contact terms" if contact else "plain residual"
        problem, solution = sdc.examples.contact(), None
        for goal in (10_000, 100_000):
            while solution is None or solution.dofs < goal:
                solution = sdc.solve(problem, start=solution)
                estimator = sdc.estimate(solution, contact=contact)
                problem = sdc.refine(problem, sdc.mark(estimator))
            error, nodes = sdc.measure_error(solution)["total"], len(solution.control_nodes.points)
            row(
                title, f"{solution.dofs:,}", nodes, f"{error:.3g}", f"{estimator.total / error:.2f}"
            )
            if goal == 10_000:
                geometry = solution.domain.mesh.geometry
                axes.triplot(
                    *geometry.x[:, :2].T, geometry.dofmaps[0], color="black", linewidth=0.4
                )
                axes.set(title=title, xlim=(0, 1), ylim=(0.65, 1), aspect="equal")
    figure.savefig(IMAGES / "contact-meshes.png", dpi=130)


def obstacles() -> None:
    print("\nexample, dofs, objective without control, with it")
    for name in ("cylinder", "bluff_body"):
        goals = itertools.chain([0], (100_000 * 2**k for k in itertools.count(1)))
        goal = next(goals)
        for level in sdc.adapt(getattr(sdc.examples, name)(), theta=0.5, max_dofs=400_000):
            if level.dofs >= goal:
                without = level.solution.uncontrolled.objective
                row(name, f"{level.dofs:,}", f"{without:.6f}", f"{level.objective:.6f}")
                goal = next(goals)


def inertia() -> None:
    """Schäfer and Turek's 2D-1, whose coefficients are 500 times the force."""
    controlled = sdc.examples.schaefer_turek(0.1)
    sides = {**controlled.boundaries, "cylinder": sdc.Wall()}
    plain = replace(controlled, boundaries=sides, objective=(), regularization=None)
    first, *_, last = sdc.adapt(plain, theta=0.6, max_dofs=100_000)
    drag, lift = 500 * np.array(last.solution.force["cylinder"])
    front, back = last.solution.at([(0.15, 0.2), (0.25, 0.2)], "pressure")
    print("\nfirst dofs, last dofs, drag, lift, pressure difference")
    row(first.dofs, f"{last.dofs:,}", f"{drag:.5g}", f"{lift:.4g}", f"{front - back:.5g}")


def inertia_in_space() -> None:
    """Their 3D-1Z. It needs Gmsh."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "duct.geo").write_text(CYLINDER_IN_A_DUCT)
        domain = sdc.read_mesh(path)
    sides = {
        "inlet": sdc.Velocity(("7.2*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0), where="x < 1e-6"),
        "outlet": sdc.Outflow(where="x > 2.499"),
        "cylinder": sdc.Wall(where="(x - 0.5)^2 + (y - 0.2)^2 < 0.0501^2"),
        "walls": sdc.Wall(where="otherwise"),
    }
    drag = sdc.quantity.Force("cylinder", [1, 0, 0])
    problem = sdc.Problem(
        domain, boundaries=sides, viscosity=1e-3, density=1, quantities={"drag": drag}
    )
    print("\ndofs, drag, its bar")
    for level in sdc.adapt(problem, theta=1, max_levels=2):
        found, unit = level.solution.quantity["drag"], 0.5 * 0.2**2 * 0.1 * 0.41
        row(f"{level.dofs:,}", f"{found.value / unit:.4f}", f"{found.error / unit:.2g}")


STUDIES = {
    study.__name__: study
    for study in (
        uniform_figures,
        rates_and_times,
        in_space,
        contact_terms,
        obstacles,
        inertia,
        inertia_in_space,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", choices=STUDIES, help="default: all")
    for name in parser.parse_args().studies or STUDIES:
        STUDIES[name]()
