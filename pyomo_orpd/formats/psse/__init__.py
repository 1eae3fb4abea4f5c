"""PSS/E: RAW of versions 30 to 35, and RAWX. A case keeps its text, which writing patches."""
