"""Weather data: reanalyses in netCDF or GRIB, MOD05 granules, and tables of profiles."""
