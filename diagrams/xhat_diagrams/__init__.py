"""The ready diagrams and their data. Entry points name each `.toml` file here."""
