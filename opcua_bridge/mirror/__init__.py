"""Mirrors poll a driver, fill the model and run its commands: one package a protocol."""
