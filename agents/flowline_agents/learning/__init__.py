"""Recipes, and the parts that train by them."""
