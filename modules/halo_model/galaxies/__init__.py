"""How the lenses trace the matter: by a linear bias, or by living in haloes."""
