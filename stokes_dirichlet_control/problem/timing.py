"""What has a meaning in time, and what has one only there."""

from collections.abc import Sequence

from ..support.errors import InputError
from .checked_quantities import CheckedQuantity
from .fields import Field
from .formula import names_in
from .parts import Part
from .quantities import Growth, Period
from .time import Span
from .waveform import interpolant


def data_fields(force: Field, parts: Sequence[Part]) -> list[Field]:
    """The data that drive a flow, which may all depend on time."""
    names = "value", "pressure", "inflow"
    return [force, *(part.data[name] for part in parts for name in names if name in part.data)]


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
    elif quantity.during and quantity.during[1] > span.length * (1 + 1e-9):
        raise InputError(f"{key}.during must lie between 0 and {span.length:g}.")
    if is_period and not (span and span.is_periodic):
        raise InputError(f"{key}: a period needs time.period.")
    if is_period and (quantity.over or quantity.during):
        raise InputError(f"{key}: a period is one number, and takes neither over nor during.")
    if quantity.formula and quantity.during and not quantity.over:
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
