"""What solvers return, and how it is printed and stored."""
