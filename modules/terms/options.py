"""The options of the `terms` stage. They are declared in `common`, as the halo model reads them too."""

from covsis.common.pipeline.selection import TermsOptions

__all__ = ["TermsOptions"]
