"""The search for a short list of safe actions, on the power flow and its sensitivities."""
