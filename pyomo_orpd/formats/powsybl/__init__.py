"""PowSyBl's networks and files. pypowsybl is imported only when one is used."""
