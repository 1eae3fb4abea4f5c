"""What the readers of other tools' networks share."""
