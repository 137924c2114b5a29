"""The YAML file as pydantic models."""
