"""How large a sheet of loads or outages may be. One at these limits is read in seconds."""

MAX_SHEET_BYTES = 32 * 2**20  # of a CSV file, and of a workbook both packed and unpacked
MAX_SHEET_ROWS = 2**20  # as in Excel
MAX_SHEET_CELLS = 4_000_000  # a year of hours, with both powers of 200 buses
MAX_SHEET_SCENARIOS = 200_000  # a year in steps of five minutes, nearly twice
MAX_WORKBOOK_PARTS = 10_000  # files inside a workbook, which has a few for each sheet

CURE = "split the study into several"


def exceeds(limit: int, what: str) -> str:
    return f"it has more than the limit of {limit:,} {what}; {CURE}"
