"""What has a meaning in time, and what has one only there."""

from collections.abc import Mapping, Sequence

from ..support.errors import InputError
from .checked_quantities import CheckedQuantity
from .conditions import TIMED_ENDS
from .fields import Field
from .formula import names_in
from .parts import Part
from .quantities import Growth, Period
from .terms import CheckedTerm, QuantityTerm
from .time import MAX_CONTROL_STEPS, Span, checked_during
from .waveform import interpolant


def data_fields(force: Field, parts: Sequence[Part]) -> list[Field]:
    """The data that drive a flow, which may all depend on time."""
    names = "value", "pressure", "inflow"
    return [force, *(part.data[name] for part in parts for name in names if name in part.data)]


def aim_fields(parts: Sequence[Part], terms: Sequence[CheckedTerm]) -> list[Field]:
    """The bounds and the targets, which may depend on time too."""
    names = "lower", "upper", *(name for ends in TIMED_ENDS.values() for name in ends)
    bounds = [part.data[name] for part in parts for name in names if name in part.data]
    targets = [getattr(term, "followed", None) or getattr(term, "target", None) for term in terms]
    return bounds + [target for target in targets if isinstance(target, Field)]


def check_parts(span: Span | None, parts: Sequence[Part]) -> None:
    """Refuse a control that has no meaning for this span."""
    for part in (part for part in parts if part.is_control):
        key = f"boundary.{part.name}"
        if span and span.length is None:
            raise InputError(
                f'{key}: a control has no place in time.period = "auto", as it would change that '
                "period. Run the cycle without it. Then give that run's folder as time.start, with "
                "a time.end."
            )
        if span and (span.steps or 0) > MAX_CONTROL_STEPS:
            raise InputError(f"time.steps may be at most {MAX_CONTROL_STEPS:,} with a control.")
        if part.harmonics and not (span and span.is_periodic):
            raise InputError(f"{key}.harmonics needs time.period.")


def has_targets(terms: Sequence[CheckedTerm]) -> bool:
    """Whether the number or the history of any quantity has a target."""
    return any(isinstance(t, QuantityTerm) and (t.followed or t.target is not None) for t in terms)


def driving(
    quantities: Mapping[str, CheckedQuantity],
    terms: Sequence[CheckedTerm],
    limited: Sequence[CheckedQuantity] | None = None,
) -> list[CheckedQuantity]:
    """The quantities whose numbers are in the objective or are `limited`, or go into such ones."""

    def operands(quantity: CheckedQuantity) -> list[CheckedQuantity]:
        if not quantity.is_of_numbers:
            return [quantity]
        return [own for n in names_in(quantity.formula or 0.0) for own in operands(quantities[n])]

    roots = [t.quantity for t in terms if isinstance(t, QuantityTerm) and not t.followed]
    roots += (
        [quantity for quantity in quantities.values() if quantity.limit]
        if limited is None
        else limited
    )
    return [own for root in roots for own in operands(root)]


def check_data(span: Span | None, data: Sequence[Field], others: Sequence[Field]) -> None:
    """Refuse `data` that do not suit the span, and `others` that depend on time at all."""
    for field in (field for field in (*data, *others) if field.is_timed):
        if span is None:
            raise InputError(f"{field.key} depends on time, so give time.end or time.period.")
        if field in others:
            raise InputError(f"{field.key} may not depend on time.")
        if span.length is None:
            raise InputError(
                f'{field.key} depends on time, and time.period = "auto" is for steady data. Give '
                "the data's period, or time.end."
            )
        for waveform in field.waveforms:
            interpolant(field.key, waveform, span.length, span.is_periodic)


def check_quantity(span: Span | None, quantity: CheckedQuantity) -> None:
    """Refuse a quantity that has no meaning for this span, or for a steady flow."""
    key, is_period = quantity.key, isinstance(quantity.given, Period)
    if span is None:
        if quantity.over or quantity.during:
            word = "over" if quantity.over else "during"
            raise InputError(f"{key}.{word} needs time.end or time.period.")
    elif isinstance(quantity.given, Growth):
        raise InputError(f"{key}: a growth rate is that of a steady flow, and has none in time.")
    elif quantity.name.casefold() == "t":
        raise InputError(f"{key}: t is the time. Give the quantity another name.")
    elif span.length is None:
        _check_without_phase(quantity)
    else:
        checked_during(key, quantity.during, span)
    if is_period and not (span and span.is_periodic):
        raise InputError(f"{key}: a period needs time.period.")
    if is_period and (quantity.over or quantity.during):
        raise InputError(f"{key}: a period is one number, and takes neither over nor during.")
    if quantity.is_of_numbers and quantity.during:
        raise InputError(f"{key}.during needs over, as this is otherwise a formula of numbers.")


def _check_without_phase(quantity: CheckedQuantity) -> None:
    uses = {
        "during": quantity.during,
        'over = "end"': quantity.over == "end",
        "t": "t" in names_in(quantity.formula or 0.0),
    }
    for word in (word for word, is_used in uses.items() if is_used):
        raise InputError(
            f'{quantity.key}: {word} has no meaning with time.period = "auto", as that cycle '
            "starts at no particular moment."
        )
