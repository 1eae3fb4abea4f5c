"""Periods that are coupled by limits on the moves of taps and shunts."""
