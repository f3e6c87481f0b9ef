"""One number for the whole population: how strongly sleep repeats the task's pairs."""
