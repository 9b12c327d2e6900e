"""The record of alerts, what operators do about them, and the repeats when nobody does."""
