"""Choose the settings of many periods together, within limits on moves."""
