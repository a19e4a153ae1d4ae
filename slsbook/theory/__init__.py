"""Checkers of Lemma 1, Theorem 1 and Theorem 2. They never call the synthesis that they check."""
