"""Cases, and running work on them: in this process, in local workers or on Dask."""
