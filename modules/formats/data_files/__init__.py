"""The data files of surveys: twopoint FITS and SACC."""
