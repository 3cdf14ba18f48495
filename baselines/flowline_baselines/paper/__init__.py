"""The paper's theorems, tables and questions."""
