"""Set-ups that nobody chose, made from a seed, and judged by what must hold whatever the answer."""
