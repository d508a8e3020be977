"""What to time for strong and weak scaling. The MPI adapter does the timing."""

from rro_ng.studies.protocol import Cell, Replicate

PARTS = {"strong": 5, "weak": 5}
RAVENS = 128
DIMENSION = 100


def cells(most_ranks: int, quick: bool) -> list[Cell]:
    """One for each power of two below `most_ranks`, and for that. Its `algorithm` is the count."""
    counts = sorted({2**power for power in range(most_ranks.bit_length())} | {most_ranks})
    return [Cell(part, "griewank", DIMENSION, str(ranks)) for part in PARTS for ranks in counts]


def ravens(cell: Cell) -> int:
    """Weak scaling gives every rank a whole flock's ravens."""
    return RAVENS * int(cell.algorithm) if cell.part == "weak" else RAVENS


def workload(run: Replicate) -> tuple[int, int, int]:
    """Ranks, ravens and days."""
    return int(run.cell.algorithm), ravens(run.cell), 5 if run.quick else 200
