"""Many scenarios of one grid, solved side by side and saved as they finish."""
