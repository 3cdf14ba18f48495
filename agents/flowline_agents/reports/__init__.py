"""Turning stored runs into tables, pictures and a page."""
