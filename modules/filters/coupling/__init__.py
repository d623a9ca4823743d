"""The real footprint in the Gaussian terms: long modes traced on its maps, and a closure for the rest."""
