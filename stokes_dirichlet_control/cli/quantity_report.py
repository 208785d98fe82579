"""The quantities of a problem, as `check` lists them."""

from ..problem.checked_quantities import CheckedQuantity
from ..problem.problem import Statement
from ..problem.quantities import Formula, Growth
from ..support.errors import place


def describe_quantities(statement: Statement) -> list[str]:
    """A sentence for each."""
    return [
        f"{name} is {', '.join([_meaning(quantity), *_demands(quantity)])}."
        for name, quantity in statement.quantities.items()
    ]


def _meaning(quantity: CheckedQuantity) -> str:
    if isinstance(given := quantity.given, Formula):
        return given.formula
    if isinstance(given, Growth):
        return "the growth rate of the leading disturbance"
    groups = {"on": quantity.boundary, "in": quantity.region}
    vectors = {"at": quantity.point, "along": quantity.direction, "about": quantity.about}
    words = [f"the {type(given).__name__.lower()}"]
    words += [f"{word} {group.title}" for word, group in groups.items() if group]
    words += [f"{word} {place(vector)}" for word, vector in vectors.items() if vector is not None]
    return " ".join(words + ["with the momentum"] * bool(getattr(given, "momentum", False)))


def _demands(quantity: CheckedQuantity) -> list[str]:
    given = quantity.given
    demands = {
        "at least": given.lower,
        "at most": given.upper,
        "to the accuracy": given.accuracy,
        "to the tolerance": given.tolerance,
    }
    return [f"{words} {number:g}" for words, number in demands.items() if number is not None]
