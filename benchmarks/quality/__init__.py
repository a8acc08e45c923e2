"""Quality, time and memory of kopa beside other denoisers, in one run."""
