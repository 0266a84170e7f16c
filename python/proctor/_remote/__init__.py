"""What travels with every task, where it is the package `_proctor`."""
