"""The sizes past which a request is refused at once. Each is far above real use."""

from .errors import InputError

MAX_LINKS = 50_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 500_000_000  # rows times columns
MAX_DRAWS = 10_000_000
MAX_REPLICATIONS = 100_000_000


def check_links(links: float, what: str, remedy: str) -> None:
    if links > MAX_LINKS:
        raise InputError(
            f"{what} would make about {links:,.0f} links, and the limit is {MAX_LINKS:,}. {remedy}"
        )


def check_columns(rows: int, columns: int, cause: str) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{cause} would give the model about {columns:,} columns of {rows:,} rows. The limits "
            f"are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells: merge categories, or leave it "
            "out."
        )
