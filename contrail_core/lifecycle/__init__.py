"""The whole life of a contrail, after Vazquez-Navarro et al. 2010 (ACTA)."""

from contrail_core.lifecycle.attributed import follow_attributed

__all__ = ["follow_attributed"]
