"""A model as JSON: the format of docs/export.md. It is stored, so every version stays readable."""
