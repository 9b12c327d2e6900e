"""Hydraulic conductivity from field and laboratory tests."""
