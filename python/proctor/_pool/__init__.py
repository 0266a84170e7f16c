"""The Executor, and all of it that stays on this machine."""
