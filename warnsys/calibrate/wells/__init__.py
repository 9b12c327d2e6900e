"""Fitting the flow of water in the soil to the levels observed in wells."""
