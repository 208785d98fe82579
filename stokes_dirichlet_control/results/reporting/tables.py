"""What became of the tables that give a velocity."""

from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.tables import count_used, tables_of


def describe_tables(flow: DiscreteFlow) -> list[str]:
    """A line for each table, with its columns, its rows and its flow rate on this mesh."""
    boundary, lines = flow.boundary, []
    for table, part in tables_of(boundary):
        samples = table.samples
        used = min(count_used(boundary, part, table), len(samples.points))  # Halves may share one.
        rate = boundary.fluxes(flow.constraints.given)[part].sum()
        lines.append(
            f"{table.key} from {samples.source}: {used:,} rows used, {samples.left_out}, "
            f"{len(samples.points) - used:,} off the part. Its rate is {abs(rate):.5g} "
            f"{'out of' if rate > 0 else 'into'} the fluid."
        )
    return lines
