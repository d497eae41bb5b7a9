"""The declaration language and the shipped models."""
