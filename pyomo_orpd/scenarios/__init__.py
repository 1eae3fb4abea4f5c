"""What varies from one operating point to the next: loads, periods and outages."""
