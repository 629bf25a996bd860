"""Contrail coverage over many stores, after Duda et al."""
