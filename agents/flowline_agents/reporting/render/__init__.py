"""A report for the terminal, as HTML, as LaTeX and as CSV."""
