"""Case files, the validated network, and the description of its controls."""
