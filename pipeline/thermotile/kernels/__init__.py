"""Arrays in, arrays out: numpy, scipy and numba, with no dask, xarray or I/O."""
