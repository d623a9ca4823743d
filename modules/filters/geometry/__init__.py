"""How the footprint enters the Gaussian terms: through its area, its pair counts or its triplets."""
