"""From a model to a verified dispatch with a certified bound."""
