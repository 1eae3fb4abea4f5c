"""Find a dispatch that survives outages, and prove of an outage that none can."""
