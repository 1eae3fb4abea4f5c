"""Close the gap on request: cuts, bound tightening, and branch and bound."""
