"""Textbook numerical methods that know nothing of codes, and that several others share."""
