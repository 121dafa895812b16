"""Helpers that several stages share. None of them knows the method."""
