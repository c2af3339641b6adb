"""The experiments that tools/reproduce_papers.py runs, a module for each group."""
