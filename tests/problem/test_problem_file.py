import json
import tomllib

import pytest
from helpers import CASES, COMM, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.drivers.cases import read_case

TEXT = (CASES / "channel" / "case.toml").read_text()
OBJECTIVE = json.loads((CASES / "channel" / "expected.json").read_text())["objective"]


def objective(path):
    return sdc.solve(sdc.read_problem(path)).objective


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(folder, encoding, ending):
    path = write_case(folder)
    (folder / "maillé.msh").write_text(
        (folder / "mesh.msh").read_text().replace("inlet", "entrée 1")
    )
    text = TEXT.replace("mesh.msh", "maillé.msh").replace("boundary.inlet", "boundary.Entrée 1")
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    assert objective(path) == pytest.approx(OBJECTIVE, rel=1e-9)


@pytest.mark.parametrize(
    "replacements",
    [
        {"[flow]": "[FLOW]", "viscosity": "Viscosity", '"wall"': '"WALL"', "wake": "Wake"},
        {"= 0.001": '= "1e-3"', "= 0.1": '= " 1/10 "', "0.25]": '"0.25"]'},
        {"4*y*(1 - y)": "4*(Y - Y^2)"},
        {"boundary.walls": "boundary.2", '"wake"': "102"},
        {"= 0.1": "= .1", "0.5,": ".5,", '"outflow"': "“outflow”"},
        {'"mesh.msh"': '".\\mesh.msh"'},
        {
            "[objective.tracking]": '[[objective.tracking]]\ntarget=["2*y", 0]\n'
            'region="wake"\nweight=0.25\n'
            "[[objective.tracking]]\nweight=0.75"
        },
    ],
)
def test_as_people_type(folder, replacements):
    assert objective(write_case(folder, **replacements)) == pytest.approx(OBJECTIVE, rel=1e-9)


def test_settings(folder):
    plain = read_case(write_case(folder), COMM)
    assert (plain.plan.max_levels, plain.fields, plain.plots) == (1, True, True)
    extra = """
        [adapt]
        max-dofs = 1e4
        theta = "0.5"
        [output]
        plots = False
        [exact]
        pressure = "x"
    """
    changes = {"[flow]": "refine = 1\n[flow]", "two-grid": "Taylor_Hood"}
    case = read_case(write_case(folder, extra, **changes), COMM)
    assert (case.plan.max_dofs, case.plan.theta, case.plan.max_levels, case.plots) == (
        1e4,
        0.5,
        None,
        False,
    )
    solution = sdc.solve(case.problem)
    assert (solution.element, solution.domain.cells) == ("taylor-hood", 864)
    assert sdc.measure_error(solution).keys() == {"pressure", "total"}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("replacements", "message"),
    [
        ({"viscosity": "viscocity"}, "flow.viscocity is unknown. Did you mean 'viscosity'"),
        ({"[regularization]": "[regularisation]"}, "Did you mean 'regularization'"),
        ({"rho = 0.001": ""}, "regularization.rho is missing"),
        ({"rho = 0.001": "rho = 1\nRHO = 2"}, "regularization.rho is given twice"),
        ({"rho = 0.001": "rho = true"}, "regularization.rho must be a number"),
        ({"rho = 0.001": "rho = 0,001"}, "not valid TOML.* 'rho = 0,001'"),
        ({'"wall"': '"wal"'}, "boundary.walls.type: .* Did you mean 'wall'"),
        ({'"wall"': '"wall"\nlower = [0, 0]'}, "boundary.walls.lower has no meaning"),
        ({"value =": "# value ="}, "boundary.inlet.value is missing"),
        ({"tracking": "traking"}, "objective.traking is unknown"),
        ({"mesh.msh": "lost.msh"}, "Cannot read .*lost.msh"),
        ({"[flow]": "refine = 1000000\n[flow]"}, "mesh.refine may be at most 12"),
        ({"[flow]": "refine = 11\n[flow]"}, "mesh.refine = 11 would make"),
        ({"[flow]": "[adapt]\ntheta = 2\n[flow]"}, "adapt.theta"),
        ({"[flow]": '[output]\nplots = "no"\n[flow]'}, "output.plots"),
    ],
)
def test_mistake_names_its_key(folder, replacements, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.read_problem(write_case(folder, **replacements))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("fuzz"))


def read_or_refuse(path):
    try:
        assert isinstance(sdc.read_problem(path), sdc.Problem)
    except sdc.InputError as error:
        assert len(str(error)) < 2000


@settings(max_examples=400)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.binary(max_size=6))
def test_any_damage_gives_a_problem_or_the_input_error(path, start, length, noise):
    path.write_bytes(TEXT[:start].encode() + noise + TEXT[start + length :].encode())
    read_or_refuse(path)


KEYS = [
    "mesh", "mesh.file", "mesh.region", "mesh.facets", "flow", "flow.viscosity", "flow.force",
    "boundary", "boundary.inlet", "boundary.inlet.type", "boundary.inlet.value",
    "boundary.walls.curve", "boundary.actuator.lower", "boundary.actuator.direction", "objective",
    "objective.tracking", "objective.tracking.region", "objective.vorticity.weight",
    "regularization.rho", "regularization.norm", "regularization.reference", "solver.method",
    "discretization.element", "adapt", "adapt.theta", "adapt.max_dofs", "adapt.tolerance",
    "output.fields", "exact.pressure",
]  # fmt: skip
VALUES = st.recursive(
    st.one_of(
        st.booleans(), st.floats(), st.integers(), st.just(10**400), st.dates(), st.text(max_size=6)
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


@settings(max_examples=1000)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_gives_a_problem_or_the_input_error(path, key, value):
    table = document = tomllib.loads(TEXT)
    *outer, last = key.split(".")
    for name in outer:
        table = table.setdefault(name, {})
    table[last] = value
    path.write_text("\n".join(f"{name} = {as_toml(own)}" for name, own in document.items()))
    read_or_refuse(path)
