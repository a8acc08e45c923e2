"""Planning outputs, and running the plan locally or on Dask."""
