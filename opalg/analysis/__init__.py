"""Checking, measuring and comparing operators."""
