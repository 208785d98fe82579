"""The command `stokes-control`. It is the only part of the package that prints."""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from .._version import __version__
from ..support.environment import lasting_imports, require_dolfinx
from ..support.memory import reserve_blas_buffers, shows_no_memory

EXAMPLES = (
    "smooth",
    "lshape",
    "corner",
    "contact",
    "cylinder",
    "bluff-body",
    "contact-3d",
    "step-3d",
    "suction",
    "schaefer-turek",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if done, 2 for bad input, and 1 if the solve failed."""
    # Before any BLAS loads: idle threads of one rank would take the cores of the others.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal without ± must not end a run.
        sys.stdout.reconfigure(errors="replace")
    options = _parser().parse_args(arguments)
    with lasting_imports() if arguments is None else nullcontext():
        try:
            require_dolfinx()
            from .commands import COMMANDS
            from .reporting import report

            reserve_blas_buffers()
        except Exception as error:
            if shows_no_memory(traceback.format_exc()):
                print("error: out of memory while loading the libraries.", file=sys.stderr)
            elif isinstance(error, ImportError):
                print(f"error: {error}", file=sys.stderr)
            else:
                raise
            return 1

    verbose, can_resume = getattr(options, "verbose", False), hasattr(options, "resume")
    return report(lambda: COMMANDS[options.command](options), verbose, can_resume)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stokes-control",
        description="Adaptive boundary control of viscous flow. It also runs under mpiexec -n N.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    solve = commands.add_parser("solve", help="solve a problem file")
    solve.add_argument("case", type=Path, metavar="CASE.toml")
    _add_run_options(solve)

    sweep = commands.add_parser("sweep", help="solve for a range of rho, and chart the trade-off")
    sweep.add_argument("case", type=Path, metavar="CASE.toml")
    sweep.add_argument("--rho", type=float, nargs="+", metavar="R", help="these values")
    sweep.add_argument("--relative", type=float, nargs="+", metavar="S", help="default 10 to 1e-5")
    _add_run_options(sweep, can_resume=False)

    check = commands.add_parser("check", help="validate a problem file and list its mesh's groups")
    check.add_argument("case", type=Path, metavar="CASE.toml")

    init = commands.add_parser("init", help="print a commented problem file for a mesh")
    init.add_argument("mesh", type=Path, metavar="MESH")
    init.add_argument("--region", help="keep only this region of the mesh")
    init.add_argument("--facets", type=Path, help="a second file with the tagged facets")

    example = commands.add_parser("example", help="run a built-in example")
    example.add_argument(
        "name", type=str.lower, choices=EXAMPLES, metavar="NAME", help=", ".join(EXAMPLES)
    )
    example.add_argument("--uniform", action="store_true", help="halve every edge")
    example.add_argument("--max-dofs", type=float, metavar="N", help="default 100,000")
    example.add_argument("--accuracy", type=float, metavar="A", help="refine for the objective")
    example.add_argument("--element", metavar="E", help="two-grid or taylor-hood")
    example.add_argument("--method", default="auto", help="auto, direct, iterative or reference")
    _add_run_options(example)

    plot = commands.add_parser("plot", help="redraw the pictures of a run, or compare runs")
    plot.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    plot.add_argument("--width", type=float, metavar="INCHES", help="for print, at 300 dpi")
    plot.add_argument(
        "--view", type=float, nargs=3, metavar=("X", "Y", "Z"), help="in 3D, the way to the camera"
    )
    plot.add_argument("--section", metavar="PLANE", help='in 3D, the slice, such as "y=0.5"')
    formats = ("png", "pdf", "svg")
    plot.add_argument(
        "--format", type=str.lower, choices=formats, default="png", help="of the charts"
    )
    return parser


def _add_run_options(parser: argparse.ArgumentParser, can_resume: bool = True) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default results/NAME")
    if can_resume:
        parser.add_argument(
            "--resume", action="store_true", help="go on from the checkpoint in DIR"
        )
    parser.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
    parser.add_argument("--verbose", action="store_true", help="report every stage and step")
