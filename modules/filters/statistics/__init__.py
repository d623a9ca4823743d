"""The statistics. Each is one file, and `catalogue.py` lists them."""
