"""Tables, prose and plots of the typed results, and the files that hold them."""
