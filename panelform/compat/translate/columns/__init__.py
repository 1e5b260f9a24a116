"""Expressions on vectors, inside a frame or outside one."""
