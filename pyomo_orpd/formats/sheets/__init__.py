"""Tables in CSV files and workbooks: read with care, and written so that text stays text."""
