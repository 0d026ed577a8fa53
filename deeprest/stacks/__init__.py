"""What is particular to stacks: which frames belong together, and what must stay in each."""
