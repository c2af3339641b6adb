"""Change points judged from both sides: a sum over the ways to cut a series into segments."""
