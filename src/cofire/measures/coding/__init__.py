"""What each group of cells stands for: a kind of trial, a place or a speed."""
