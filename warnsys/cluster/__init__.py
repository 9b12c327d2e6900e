"""Beyond one machine: jobs on a Dask cluster, and regions computed tile by tile."""
