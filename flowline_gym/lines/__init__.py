"""What a line is: its fields, its files, its kinds, and the built-in, random and varied lines."""
