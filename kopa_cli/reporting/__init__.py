"""The report, the heat map and other plots."""
