"""The recheck, the result, its tables and its words."""
