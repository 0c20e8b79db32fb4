"""Engines that let a net's controllers act, around one that solves its flows."""
