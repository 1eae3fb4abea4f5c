"""The jobs that users ask for, from a case to a result."""
